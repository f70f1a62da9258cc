"""A bank's book: 500 portfolios by 20 years by 21 grades, from CSV to finished store."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pdgrid
from benchmarks.measure import (
    added_share,
    best_seconds,
    driver_effort,
    print_profile,
    run_job,
    verdict,
    write_book,
)
from pdgrid.engine.cluster.embedded import embedded_cluster

PORTFOLIOS, YEARS, GRADES = 500, 20, 21
PARTS = {
    "inverting the hazards": "climb_in_place",
    "exact density": "weigh",
    "sums": "tally",
    "fitting the proposal": "prepare",
    "quantiles and densities": "summarise",
}


def beta_seconds(book: Path) -> float:
    """What NumPy needs for 16,384 variates of each grade's own posterior, from 2,000 of them."""
    rows, random = pd.read_csv(book), np.random.default_rng(1)
    sample = rows.sample(2000, random_state=1)
    shapes = list(zip(sample.defaults + 0.5, sample.obligors - sample.defaults + 0.5, strict=True))

    def draw() -> None:
        for alpha, beta in shapes:
            random.beta(alpha, beta, 16_384)

    return best_seconds(draw, 3) * len(rows) / len(sample)


def check_precision(store: Path) -> None:
    results = pdgrid.open_results(store)["ordered"].to_dataset()
    high = results[["pd_quantile", "pd_quantile_se"]].sel(probability=0.95)
    print(f"cells that are ok: {int((results.status == 'ok').sum()):,}")
    verdict(
        "largest standard error, % of mean",
        100 * float((results.pd_se / results.pd).max()),
        most=0.5,
    )
    verdict(
        "the same of the 95% quantiles",
        100 * float((high.pd_quantile_se / high.pd_quantile).max()),
        most=1,
    )
    size = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    verdict("store, bytes per grade and cell", size / results.pd.size, most=2000)


def overhead(folder: Path, book: Path) -> None:
    with embedded_cluster(2) as client:
        books = write_book(folder / "10.csv", 10), write_book(folder / "100.csv", 100), book
        _, small, large = (driver_effort(b, client, b.with_suffix(".zarr")) for b in books)
    added_share(small, large, most=1)
    verdict("workers idle, % of their time", 100 * (1 - large.workers / (2 * large.wall)), most=25)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        book, store = write_book(folder / "book.csv", PORTFOLIOS, YEARS, GRADES), folder / "store"
        run_job(write_book(folder / "small.csv", 1), folder / "small", 1)  # compiles the kernels
        baseline = beta_seconds(book)
        two = run_job(book, store, 2)
        print(f"2 workers: {two.seconds:.1f} s; NumPy's Beta variates: {baseline:.1f} s")
        verdict("time over NumPy's (the aim is 0.15)", two.seconds / baseline, most=0.22)
        check_precision(store)
        shutil.rmtree(store)
        one = run_job(book, store, 1)
        print(f"1 worker: {one.seconds:.1f} s")
        verdict("speed of 2 workers over 1", one.seconds / two.seconds, least=1.75)
        job = folder / "exact.toml"
        job.write_text('data = "book.csv"\n[calibration.exact]\nengine = "quadrature"\n')
        exact = run_job(job, folder / "exact", 2)
        print(f"by quadrature, 2 workers: {exact.seconds:.1f} s")
        verdict("time over NumPy's", exact.seconds / baseline, most=0.15)
        overhead(folder, book)
        pdgrid.calibrate(folder / "small.csv")
        print_profile(partial(pdgrid.calibrate, write_book(book, 20)), PARTS)


if __name__ == "__main__":
    main()
