"""What knowing the credit cycle is worth: an index, a forecast, and a book's shared years."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pdgrid
from benchmarks.measure import verdict
from benchmarks.scoreboard.banks import Banks
from benchmarks.scoreboard.marks import board, calibrate, filed, mark
from benchmarks.scoreboard.related import related_book
from pdgrid.numerics.paths import paths_from_prior
from pdgrid.tables import read_counts

CRISIS = 2009
BOOK = {"count": 12, "years": 5, "grades": 5, "obligors": 3000, "link": 0.95}
COMMON_TIME_CORRELATION = 0.4


def score_index(title: str, banks: Banks, cycle: dict, client: object) -> None:
    index = cycle["index"]
    shuffled = np.random.default_rng(0).permutation(list(index.values()))
    keys = {
        "`smooth`": {},
        "with drift": {"drift": 1},
        "with drift and the index": {"cycle": cycle},
        "the index shuffled": {"cycle": dict(zip(index, shuffled, strict=True))},
        "the index reversed": {"cycle": {year: -value for year, value in index.items()}},
    }
    entries = {name: ("smooth", own) for name, own in keys.items()}
    _, without, right, *wrong = board(title, banks, entries, client)
    error, *scores = (
        right.capital_error / without.capital_error,
        right.score,
        *(w.score for w in wrong),
    )
    print(f"\nOver those with drift alone: capital error {error:.2f}, scores", end=" ")
    print(", ".join(f"{score / without.score:.2f}" for score in scores), flush=True)


def score_forecast(path: Path, banks: Banks, cycle: dict, macro: Path, client: object) -> None:
    """Each bank forecasts the whole panel's default rate in the years outside its window."""
    (panel,), names = read_counts(path).portfolios, list(cycle["regression"]["variables"])
    economy = pd.read_csv(macro)[["year", *names]]
    years = economy[economy.year.isin(panel.years)]
    rows = np.searchsorted(panel.years, years.year)
    obligors, defaults = panel.obligors[rows], panel.defaults[rows].sum(axis=1)
    outside = (years.year.to_numpy() != banks.years[..., None]).all(axis=1) & (defaults > 0)
    plain, indexed = (calibrate(banks, "smooth", client, drift=1, cycle=c) for c in (None, cycle))
    forecasts = {"A flat line": filed(plain).pd_final.values[:, None].repeat(len(years), axis=1)}
    for name, results in (("The bank's own factor", plain), ("The index", indexed)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # most years lie outside a bank's own
            pds = pdgrid.forecast(results, economy, years).pds.set_index(["portfolio", "year"])
        wanted = pd.MultiIndex.from_product([results.portfolio.values, years.year])
        table = pds.pivot(columns="grade", values="pd").reindex(wanted)[banks.grades]
        forecasts[name] = table.to_numpy().reshape(len(outside), len(years), -1)
    print(f"\n| Forecast by | Error | Over a flat line's | {CRISIS}, over what happened |")
    print("|---|---:|---:|---:|")
    errors = []
    for name, pds in forecasts.items():
        ratios = np.where(outside, (pds * obligors).sum(axis=2) / np.maximum(defaults, 1), np.nan)
        errors.append(np.sqrt(np.nanmean(np.log(ratios) ** 2)))
        in_crisis = ratios[:, years.year == CRISIS]
        crisis = f"{np.nanmedian(in_crisis):.2f}" if in_crisis.size else ""
        print(
            f"| {name} | {errors[-1]:.2f} | {errors[-1] / errors[0]:.2f} | {crisis} |", flush=True
        )


def score_shared_years(cycles: int, client: object) -> None:
    """A reference is learned from a book, and used on four more portfolios in the same years."""
    carry, coverage = np.append(0, np.full(BOOK["years"] - 1, COMMON_TIME_CORRELATION)), []
    for seed in range(cycles):
        scores = np.random.default_rng([1, seed]).normal(size=(BOOK["years"], 1))
        common = paths_from_prior(carry, scores)[:, 0]
        book = related_book(**BOOK, seed=2 * seed, common=common)
        others = related_book(**BOOK | {"count": 4}, seed=2 * seed + 1, common=common)
        learned = pdgrid.learn(book.table(), client=client)
        coverage.append(
            [mark(others, "smooth", client, reference=r).coverage for r in (None, learned)]
        )
    without, with_it = np.mean(coverage, axis=0)
    error = np.std(coverage, axis=0)[1] / np.sqrt(cycles)
    print(f"\n{cycles} cycles: coverage {without:.0%} without a reference, ", end="")
    print(f"{with_it:.0%} with one (standard error {error:.0%})")
    verdict("coverage with a reference from shared years", with_it, least=0.8)
