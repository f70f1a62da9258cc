import json
from dataclasses import asdict
from typing import Annotated

import typer

from pdgrid.cli.status_text import describe
from pdgrid.cli.terminal import emit


def status(
    store: Annotated[str, typer.Argument(metavar="STORE")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait for the job to end, and exit with its status.")
    ] = False,
) -> None:
    """Say whether a store's job runs, and how far it is."""
    from pdgrid.cli.progress import progress_bar
    from pdgrid.engine.lifecycle.monitoring import status as look

    with progress_bar(at_once=True) as progress:
        found = look(store, wait, progress)
    emit(json.dumps(asdict(found)) if as_json else describe(store, found))
    raise typer.Exit(found.exit_status if wait else 0)
