from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.terminal import emit
from pdgrid.errors import counted


def verify(
    store: arguments.Store,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    sample: Annotated[int, typer.Option(min=0, help="The number of cells to recompute.")] = 20,
    every: Annotated[bool, typer.Option("--all", help="Recompute every cell.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Picks the sample.")] = 1,
) -> None:
    """Check that a store is complete and unaltered, and recompute cells. Exit 1 if it is not."""
    from pdgrid.cli.progress import progress_bars

    size = None if every else sample
    with progress_bars() as bar:
        found = pdgrid.verify(
            store, calibration, portfolio, year, sample=size, seed=seed,
            checking=bar("Checked"), progress=bar("Recomputed"),
        )  # fmt: skip
    if found.cells:
        emit(f"Checked {counted(found.cells, 'cell')} for completeness, checksums and counts.")
        emit(f"Recomputed {found.recomputed:,}, of which {found.identical:,} to the last bit.")
        emit(f"Compared {found.compared_with_quadrature:,} with quadrature.")
    for line in [f"note: {note}" for note in found.notes] + [f"! {p}" for p in found.problems]:
        emit(line)
    if not found:
        emit(f"FAILED: {counted(len(found.problems), 'problem')}.")
    elif found.failed:
        cells = counted(found.cells, "cell")
        emit(f"The store is unaltered, but holds no result for {found.failed:,} of {cells}.")
    else:
        emit("The store passed.")
    raise typer.Exit(0 if found else 1)
