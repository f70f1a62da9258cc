"""`long_run` and `joint` on 100 portfolios by 20 years by 10 grades, and where their time goes."""

import tempfile
from functools import partial
from pathlib import Path

import pdgrid
from benchmarks.measure import print_profile, run_job, write_book

PORTFOLIOS = 100
PARTS = {
    "long_run": {
        "fitting the proposal": "prepare",
        "drawing paths": "draw_paths",
        "likelihood": "weigh_binomials",
        "maximum likelihood": "most_likely_pd",
    },
    "joint": {
        "fitting the proposal": "prepare",
        "drawing paths": "draw_paths",
        "likelihood": "weigh",
        "sums": "tally",
    },
}


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_book(folder / "book.csv", PORTFOLIOS, years=20, grades=10)
        sample = write_book(folder / "sample.csv", 10, years=20, grades=10)
        for method, parts in PARTS.items():
            pdgrid.calibrate(sample, method)  # compiles the kernels
            job = folder / "job.toml"
            job.write_text(f'data = "book.csv"\n[calibration.c]\nmethod = "{method}"\n')
            seconds = run_job(job, folder / method, 2).seconds
            results = pdgrid.open_results(folder / method)["c"].to_dataset()
            print(
                f"{method}: {seconds:.1f} s on 2 workers, {PORTFOLIOS / seconds:.1f} cells/s; "
                f"errors up to {float((results.pd_se / results.pd).max()):.2%}, effective sample "
                f"size at least {float((results.ess / results.scenarios).min()):.0%}"
            )
            print_profile(partial(pdgrid.calibrate, sample, method), parts)


if __name__ == "__main__":
    main()
