"""`validate` and the migration tests against the package riskvalidation, on random tables."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from riskvalidation.validation import calibration, discrimination, rating_system, stability
from scipy import integrate, special

import pdgrid
from benchmarks.measure import verdict
from pdgrid.analysis.validation.migrations import bandwidths, z_tests

TABLES = 200
Pairs = Iterator[tuple[str, float, float]]
EXPLAINED = {
    "years_one_factor, one year, p": "their fixed quadrature is coarse for a large pool; see the "
    "next line",
    "spiegelhalter, p": "ours is two-sided, and theirs is the upper tail of the same z",
    "stability_index, with an empty grade": "only we add its half obligor to the total",
    "migration z, with defaults and leavers": "we count them among those who started, as the ECB "
    "does; their matrix has no place for them",
}


def random_book(random: np.random.Generator) -> pd.DataFrame:
    """Three to six years of three to ten grades. Some grades are empty in the first year."""
    parts = []
    for number in range(TABLES):
        years, grades = random.integers(3, 7), random.integers(3, 11)
        obligors = random.integers(20, 600, (years, grades))
        obligors[0, 1] *= number % 5 > 0
        pds = np.sort(10 ** random.uniform(-3, -0.7, grades))
        year, grade = np.indices(obligors.shape)
        defaults = random.binomial(obligors, pds * random.uniform(0.5, 2, (years, 1)))
        columns = {"year": 2020 + year, "grade": 1 + grade, "pd": pds[grade]}
        columns |= {"obligors": obligors, "defaults": defaults}
        part = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        parts.append(part.assign(portfolio=f"P{number:03}"))
    return pd.concat(parts)


def of_pds(rows: pd.DataFrame, records: pd.DataFrame) -> Pairs:
    first, last = (rows[rows["year"] == year] for year in rows["year"].agg(["min", "max"]))
    records = records[records["year"] == rows["year"].max()]
    ours = records[records["level"] == "portfolio"].set_index("test")
    n, d, pds = (last[name].to_numpy() for name in ("obligors", "defaults", "pd"))
    single, flags = np.repeat(pds, n), np.concatenate(list(map(np.greater, d, map(np.arange, n))))

    jeffreys = records["p_value"][records["test"] == "jeffreys"]
    for p, result in zip(jeffreys, calibration.pd_jeffreys_grades(n, d, pds), strict=True):
        yield "jeffreys, p", p, result.p_value
    result = calibration.pd_spiegelhalter(flags, single)
    yield "spiegelhalter, z", ours["statistic"]["spiegelhalter"], result.statistic
    yield "spiegelhalter, p", ours["p_value"]["spiegelhalter"], result.p_value
    yearly = rows.eval("expected = obligors * pd").groupby("year").sum(numeric_only=True)
    rates = (yearly[name] / yearly["obligors"] for name in ("defaults", "expected"))
    result = calibration.pd_normal_multiperiod(*map(list, rates))
    yield "years_normal, p", ours["p_value"]["years_normal"], result.p_value
    if pd.notna(ours["p_value"]["auc_change"]):
        result = discrimination.disc_auc_vs_initial(0.8, single, flags)
        yield "auc", ours["statistic"]["auc"], result.extras["auc_current"]
        yield "auc, variance", ours["variance"]["auc"], result.extras["s2"]
        yield "auc_change, p", ours["p_value"]["auc_change"], result.p_value
    initial = first["obligors"].to_numpy()
    result = rating_system.rating_hhi(n, initial)
    yield "herfindahl", ours["statistic"]["herfindahl"], result.extras["hi_current"]
    yield "concentration_change, p", ours["p_value"]["concentration_change"], result.p_value
    name = "stability_index" + ", with an empty grade" * (not initial.all())
    yield name, ours["statistic"]["stability_index"], stability.stability_psi(initial, n).statistic


def of_one_pool(random: np.random.Generator) -> Pairs:
    """They have the exact test for one year and one PD."""
    n, pd_ = int(random.integers(20, 3000)), 10 ** random.uniform(-3, -1)
    d = int(random.binomial(n, 2 * pd_))
    records = pdgrid.validate(pd.DataFrame({"obligors": [n], "defaults": d, "pd": pd_}))
    ours = records["p_value"][records["test"] == "years_one_factor"].item()
    yield "years_one_factor, one year, p", ours, calibration.default_count_sf(d, n, pd_, 0.12)

    def tail(factor: float) -> float:
        given = special.ndtr((special.ndtri(pd_) - 0.12**0.5 * factor) / 0.88**0.5)
        return special.bdtrc(d - 1, n, given) * np.exp(-(factor**2) / 2) / np.sqrt(2 * np.pi)

    truth = integrate.quad(tail, -9, 9, points=range(-8, 9), epsabs=1e-10)[0] if d else 1
    yield "years_one_factor against adaptive integration", ours, truth


def of_migrations(random: np.random.Generator) -> Pairs:
    grades = random.integers(3, 11)
    counts = random.integers(1, 30, (grades, grades)) + 200 * np.eye(grades, dtype=int)
    theirs = rating_system.matrix_weighted_bandwidth(counts)
    yield from (("bandwidths", *pair) for pair in zip(bandwidths(counts), theirs, strict=True))
    for name, gone in (("migration z", 0), ("migration z, with defaults and leavers", 20)):
        z = z_tests(counts, counts.sum(axis=1) + gone)
        for cell in rating_system.rating_migration_ztests(counts).extras["cells"]:
            yield name, z[cell["from"] - 1, cell["to"] - 1], cell["z"]


def main() -> None:
    random, gaps = np.random.default_rng(1), defaultdict(list)
    book = random_book(random)
    records = pdgrid.validate(book, initial_auc=0.8).groupby("portfolio")
    for name, rows in book.groupby("portfolio"):
        pairs = *of_pds(rows, records.get_group(name)), *of_one_pool(random), *of_migrations(random)
        for what, ours, theirs in pairs:
            gaps[what].append(abs(ours - theirs))
    for what, found in gaps.items():
        label = f"{what}, largest difference in {len(found):,}"
        if what in EXPLAINED:
            print(f"{label}: {np.max(found):.3g} ({EXPLAINED[what]})")
        else:
            verdict(label, np.max(found), most=1e-5 if "one_factor" in what else 1e-9)


if __name__ == "__main__":
    main()
