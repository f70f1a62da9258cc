"""Every method and every command once, in the current folder, with whatever pdgrid is installed.

It needs no test library. The folder must hold a copy of jobs/.
"""

import shlex
import sys
from pathlib import Path

import pandas as pd
import typer

import pdgrid
from pdgrid.cli import app, main
from pdgrid.models.table import METHODS

COMMANDS = """
example first
simulate book.csv --portfolios 2 --years 12 --grades 4 --obligors 500
init book.csv -o book.toml
check jobs/tutorial.toml
elicit --mean 0.005 --quantile 0.9=0.012
cycle jobs/sp-cerep-2000-2025.csv --macro jobs/us-economy.csv -o cycle.toml
learn more-counts.csv -o reference.toml
run all.toml --workers 2
run all.toml --store updated.zarr --workers 0
run more.toml --store updated.zarr --workers 1 --update
submit first/job.toml
status first/results.zarr --wait
cancel first/results.zarr
show all.zarr --summary
verify updated.zarr --sample 12
diff all.zarr updated.zarr
plot all.zarr --portfolio P001 -o curve.png
report all.zarr --portfolio P001 -o report.html
export all.zarr -o all.csv
export all.zarr -o all.parquet
export all.zarr -o all.xlsx
export all.zarr -o all.nc
export all.zarr -o draws.nc --calibration yearly --portfolio P001 --year 2005 --draws 100
backtest all.zarr --calibration yearly
averages all.zarr
capital all.zarr
export all.zarr -o filed.csv --filed
bridge all.zarr updated.zarr -o bridge.png
sensitivity all.zarr -o tornado.svg --workers 1
validate jobs/master-scale.csv -o validation.xlsx
validate all.zarr --calibration yearly -o validation.html
migrations jobs/transitions.csv -o migrations.png
run jobs/lifetime/job.toml --store lifetime.zarr --workers 0
lifetime lifetime.zarr -o fan.png
lifetime lifetime.zarr --loans jobs/lifetime/loans.csv -o loans.xlsx
forecast all.zarr --calibration yearly --macro macro.csv --scenarios future.csv
"""
LINES = [shlex.split(line) for line in COMMANDS.strip().splitlines()]


def unexercised():
    return set(typer.main.get_command(app).commands) - {line[0] for line in LINES}


def write_inputs():
    """`more.toml` adds a portfolio to `all.toml`, so that an update keeps cells of each method."""
    tables = "[calibration.yearly]\n" + "".join(
        f'[calibration.{name}]\nmethod = "{name}"\nwindow = "all"\n' for name in METHODS
    )
    book = pdgrid.simulate(portfolios=2, years=12, grades=4, obligors=500)
    book = book[["portfolio", "year", "grade", "obligors", "defaults"]]
    for name, frame in {"all": book[book["portfolio"] == "P001"], "more": book}.items():
        frame.to_csv(f"{name}-counts.csv", index=False)
        top = f'data = "{name}-counts.csv"\nstore = "{name}.zarr"\n'
        Path(f"{name}.toml").write_text(top + tables)
    growth = [2, 1, 3, -1, 0, 2, 4, 1, -2, 2, 3, 1]
    pd.DataFrame({"year": range(2001, 2013), "growth": growth}).to_csv("macro.csv", index=False)
    Path("future.csv").write_text("year,growth\n2013,1\n")


def run(arguments):
    print("$ pdgrid", *arguments, file=sys.stderr, flush=True)
    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as stop:
        assert not stop.code, f"exit status {stop.code}"


if __name__ == "__main__":
    assert not unexercised(), f"add these to the tour: {unexercised()}"
    write_inputs()
    for line in LINES:
        run(line)
    assert set(METHODS) < set(pdgrid.open_results("updated.zarr").children)
