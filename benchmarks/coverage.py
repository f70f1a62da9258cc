"""How often each method's 90% interval and 90% upper bound hold the true long-run PD."""

import numpy as np
import xarray as xr

import pdgrid
from pdgrid.engine.cluster.embedded import embedded_cluster
from pdgrid.job.simulation import COUNT_COLUMNS, Simulation

PORTFOLIOS = 400
BOOKS = {
    "Ordinary": Simulation(PORTFOLIOS, years=10, grades=7),
    "Low-default": Simulation(
        PORTFOLIOS, years=5, grades=7, obligors=50, best_pd=0.0002, worst_pd=0.02,
        asset_correlation=0.24, time_correlation=0.6,
    ),
}  # fmt: skip


def print_row(name: str, shares: xr.DataArray, form: str = "{:.0%}") -> None:
    print(f"| {name} | " + " | ".join(form.format(x) for x in shares.values.ravel()) + " |")


def study(book: Simulation, client: object) -> None:
    frame = book.frame()
    truth = frame.groupby(["portfolio", "grade"]).pd.first().to_xarray()
    print(f"| | {' | '.join(truth.grade.values)} |\n|---|{'---:|' * book.grades}")
    print_row("True PD, median", truth.median("portfolio"), "{:.2%}")

    def calibrate(method: str, **keys: object) -> xr.Dataset:
        results = pdgrid.calibrate(
            frame[COUNT_COLUMNS], method, client=client, window="all", **keys
        )
        assert not (results.status == "failed").any()
        return results.squeeze("year")

    for method in ("joint", "ordered"):
        results = calibrate(method, scenarios=2**15)
        low, bound, high = (results.pd_quantile.sel(probability=p) for p in (0.05, 0.9, 0.95))
        print_row(f"`{method}`, interval", ((low <= truth) & (truth <= high)).mean("portfolio"))
        print_row(f"`{method}`, upper bound", (truth <= bound).mean("portfolio"))
        print_row(
            f"`{method}`, mean / truth",
            (results.pd / truth).median("portfolio"),
            "{:.2f}",
        )
        median = results.pd_quantile.sel(probability=0.5) / truth
        print_row(f"`{method}`, median / truth", median.median("portfolio"), "{:.2f}")
    true = {"asset_correlation": book.asset_correlation, "time_correlation": book.time_correlation}
    for name, keys in (("independent", {}), ("true correlations", true)):
        bound = calibrate("prudent", confidence=0.9, **keys).pd_final
        print_row(f"`prudent`, {name}, upper bound", (truth <= bound).mean("portfolio"))


def main() -> None:
    print(f"{PORTFOLIOS} portfolios a book, so 90% is known to +- {np.sqrt(0.09 / PORTFOLIOS):.1%}")
    with embedded_cluster(2) as client:
        for name, book in BOOKS.items():
            print(f"\n{name}: {book}\n")
            study(book, client)


if __name__ == "__main__":
    main()
