from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import say
from pdgrid.errors import InputError


def export(
    store: arguments.Store,
    output: arguments.Output,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    quantile: arguments.Quantiles = None,
    draws: Annotated[
        int | None, typer.Option(help="Write this many joint draws per chain, for ArviZ (.nc).")
    ] = None,
    chains: Annotated[int, typer.Option(help="The chains of --draws.")] = 4,
) -> None:
    """Write results to a .csv, .parquet, .xlsx or .nc file."""
    if draws is not None and quantile:
        raise InputError("give --draws or --quantile, not both")
    from pdgrid.analysis.results import results_of
    from pdgrid.report import exporting
    from pdgrid.report.output import checked_output, replacing

    results = results_of(store).select(calibration, portfolio, year, grade)
    if draws is None:
        exporting.export(results, output, quantiles=quantile or ())
    else:
        from pdgrid.analysis import posterior_draws

        with replacing(checked_output(output, [".nc"], results)) as draft:
            posterior = posterior_draws.draws(results, draws=draws, chains=chains)
            posterior.to_netcdf(draft, engine="h5netcdf")
    say(f"Wrote {output}")
