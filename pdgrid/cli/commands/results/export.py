from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import say
from pdgrid.errors import InputError


def export(
    store: arguments.Store,
    output: arguments.Output,
    choice: arguments.Choice,
    quantile: arguments.Quantiles = None,
    side_by_side: arguments.SideBySide = False,
    draws: Annotated[
        int | None, typer.Option(help="Write this many joint draws per chain, for ArviZ (.nc).")
    ] = None,
    chains: Annotated[int, typer.Option(help="The chains of --draws.")] = 4,
    filed: Annotated[
        bool, typer.Option("--filed", help="For a capital engine: each grade's final PD, as pd.")
    ] = False,
    previous: Annotated[
        str | None, typer.Option(metavar="STORE", help="Add these results' PDs to the workbook.")
    ] = None,
) -> None:
    """Write results to a .csv, .json, .parquet, .xlsx or .nc file."""
    if (draws is not None) + bool(quantile) + side_by_side + filed > 1:
        raise InputError("--filed, --draws, --quantile and --side-by-side each go alone")
    if previous and draws is not None:
        raise InputError("--previous is for the usual .xlsx workbook")
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import working
    from pdgrid.report import exporting

    with working():
        if draws is None:
            exporting.export(
                store, output, *choice,
                quantiles=quantile or (), side_by_side=side_by_side, filed=filed, previous=previous,
            )  # fmt: skip
        else:
            exporting.export_draws(results_of(store).select(*choice), output, draws, chains)
    say(f"Wrote {output}")
