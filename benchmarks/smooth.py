"""`smooth` beside `joint`, cell by cell; with an index; then `smooth` and `learn` on a large book.

`python -m benchmarks.smooth cells`, `cycle` or `book` runs one part.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pdgrid
from benchmarks.measure import print_profile, run_command, verdict
from benchmarks.scoreboard.__main__ import OTHER_PANEL, PANEL
from benchmarks.scoreboard.banks import BOOKS, cut_from
from benchmarks.scoreboard.related import related_book

CELLS, TURN, PORTFOLIOS = 24, 6, 500
PARTS = {
    "fitting the proposal, with its pilots": "prepare",
    "drawing and weighing the scenarios": "_chunk",
    "of all that: the likelihood": "weigh",
    "the curve's shape": "_draw",
    "the paths": "draw_paths",
    "the sums": "tally",
}


def cost(table: pd.DataFrame, method: str, **keys: object) -> tuple[float, float]:
    """Processor seconds a cell at default precision, and the least effective share."""
    seconds = time.process_time()
    results = pdgrid.calibrate(table, method, **keys)
    seconds = (time.process_time() - seconds) / int((results.scenarios > 0).sum())
    return seconds, float((results.ess / results.scenarios).min())


def in_turns(table: pd.DataFrame, runs: list[tuple[str, dict]]) -> list[tuple[float, float]]:
    """The same for each run. They take turns, so that a slow spell of the machine hits all."""
    turn = pd.factorize(table.portfolio)[0] // TURN
    found = [[cost(part, name, **keys) for name, keys in runs] for _, part in table.groupby(turn)]
    return [(seconds.mean(), shares.min()) for seconds, shares in np.transpose(found, (1, 2, 0))]


def cells() -> None:
    books = {
        "7 years by 7 grades, cut from S&P": cut_from(PANEL, CELLS),
        "5 by 7, about one default": BOOKS["About one default"].banks(CELLS),
        "7 by 21": BOOKS["21 grades"].banks(CELLS),
        "20 by 21": related_book(CELLS, years=20, grades=21, obligors=4200),
        "20 by 21, a million obligors": related_book(CELLS, years=20, grades=21, obligors=10**6),
    }
    ratios, shares = [], []
    for name, banks in books.items():
        truth = np.atleast_2d(np.maximum.accumulate(np.nan_to_num(banks.truth), axis=-1))
        centre = dict(zip(banks.grades, np.maximum(np.median(truth, axis=0), 1e-4), strict=True))
        runs = [("joint", {}), ("smooth", {}), ("smooth", {"reference": centre})]
        if not ratios:
            in_turns(banks.table(), runs)  # compiles the kernels
        joint, *smooth = in_turns(banks.table(), runs)
        ratios.append([seconds / joint[0] for seconds, _ in smooth])
        shares += [share for _, share in smooth]
        print(
            f"{name}: joint {joint[0]:.2f} s; smooth {ratios[-1][0]:.1f} times that, effective "
            f"{shares[-2]:.0%}; with a reference {ratios[-1][1]:.1f} times, {shares[-1]:.0%}",
            flush=True,
        )
    plain, with_reference = np.max(ratios, axis=0)
    verdict("cost over joint's, largest", plain, most=3)
    verdict("the same with a reference", with_reference, most=3)
    verdict("effective share, least", min(shares), least=0.3)


def cycle() -> None:
    """What the keys `cycle` and `drift` cost, under an index that fits and one that does not."""
    index = pdgrid.cycle(OTHER_PANEL)["index"]
    keys = [{}, {"drift": 1}, {"cycle": index}, {"cycle": {y: -v for y, v in index.items()}}]
    common = -np.array([index[str(year)] for year in range(2001, 2021)])
    books = {
        "7 by 7, cut from S&P": cut_from(PANEL, CELLS),
        "the same with 3,000 obligors": cut_from(PANEL, CELLS, size=3000),
        "20 by 21": related_book(CELLS, years=20, grades=21, obligors=4200, common=common),
    }
    runs, ratios = [("smooth", own) for own in keys], []
    for name, banks in books.items():
        if not ratios:
            in_turns(banks.table(), runs)  # compiles the kernels
        plain, *others = in_turns(banks.table(), runs)
        ratios.append([seconds / plain[0] for seconds, _ in others])
        print(
            "{}: {:.2f} s; with drift {:.2f} times that, with an index {:.2f}, with it reversed "
            "{:.2f}".format(name, plain[0], *ratios[-1]),
            f"(effective: at least {min(share for _, share in others):.0%})",
            flush=True,
        )
    verdict("cost with an index or drift, largest", np.max(ratios), most=1.5)


def book() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, runs = Path(name), {}
        sample = related_book(4, years=20, grades=21, obligors=4200).table()
        pdgrid.learn(sample), pdgrid.calibrate(sample, "smooth")  # they compile the kernels
        (folder / "job.toml").write_text('data = "book.csv"\n[calibration.c]\nmethod = "smooth"\n')
        for count in (PORTFOLIOS, 10 * PORTFOLIOS):
            table = related_book(count, years=20, grades=21, obligors=4200).table()
            table.to_csv(folder / "book.csv", index=False)
            (folder / "reference.toml").unlink(missing_ok=True)
            commands = {
                "smooth": ["run", folder / "job.toml", "--store", folder / f"{count}.zarr"],
                "learn": ["learn", folder / "book.csv", "-o", folder / "reference.toml"],
            }
            for what, command in commands.items():
                run = runs[what, count] = run_command(command, 2)
                peak = max(run.client_megabytes, run.worker_megabytes)
                print(f"{what}, {count} portfolios: {run.seconds:.0f} s on 2 workers, ", end="")
                print(f"{count / run.seconds:.2f} a second, at most {peak:.0f} MB", flush=True)
        for what in commands:
            small, large = runs[what, PORTFOLIOS], runs[what, 10 * PORTFOLIOS]
            verdict(f"{what}, ten times the portfolios", large.seconds / small.seconds, most=11)
            verdict(f"{what}, peak memory of any process, MB", max(large[1:3]), most=1000)
        print_profile(partial(pdgrid.calibrate, sample, "smooth"), PARTS)
        print_profile(partial(pdgrid.learn, sample), {"fitting proposals": "sampler"})


if __name__ == "__main__":
    for part in sys.argv[1:] or ("cells", "cycle", "book"):
        {"cells": cells, "cycle": cycle, "book": book}[part]()
