from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli.terminal import emit
from pdgrid.errors import InputError


def simulate(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="The CSV to write.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The same.")] = None,
    portfolios: int = 10,
    years: int = 10,
    grades: int = 7,
    obligors: Annotated[int, typer.Option(help="Per grade and year, on average.")] = 200,
    best_pd: float = 0.0003,
    worst_pd: float = 0.15,
    asset_correlation: float = 0.12,
    time_correlation: float = 0.3,
    first_year: int = 2001,
    seed: int = 1,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files.")] = False,
) -> None:
    """Write a synthetic book from the one-factor model, and its true PDs beside it."""
    from pdgrid.cli.progress import progress_bar
    from pdgrid.job.simulation import COUNT_COLUMNS, TRUTH_COLUMNS, Simulation

    counts = file or output
    if counts is None or (file and output) or counts.suffix.lower() != ".csv":
        raise InputError("name one CSV file to write, as in: pdgrid simulate book.csv")
    simulation = Simulation(
        portfolios, years, grades, obligors, best_pd, worst_pd,
        asset_correlation, time_correlation, first_year, seed,
    )  # fmt: skip
    truth = counts.with_stem(f"{counts.stem}-truth")
    for path in (counts, truth):
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; name another file, or give --overwrite")
    counts.parent.mkdir(parents=True, exist_ok=True)
    done = 0
    with (
        counts.open("w", newline="") as counts_file,
        truth.open("w", newline="") as truth_file,
        progress_bar("Portfolios") as progress,
    ):
        for number, batch in enumerate(simulation.batches()):
            batch[COUNT_COLUMNS].to_csv(counts_file, index=False, header=number == 0)
            batch[TRUTH_COLUMNS].to_csv(
                truth_file, index=False, header=number == 0, float_format="%.10g"
            )
            done += len(batch) // (years * grades)
            progress(done, portfolios)
    emit(f"Wrote {portfolios * years * grades:,} simulated rows to {counts}.")
    emit(f"The true long-run and point-in-time PDs are in {truth}.")
