from typing import Annotated

import typer

from pdgrid.cli.status_text import describe
from pdgrid.cli.terminal import emit


def cancel(store: Annotated[str, typer.Argument(metavar="STORE")]) -> None:
    """Stop a store's job. Finished cells are kept."""
    from pdgrid.engine.lifecycle.monitoring import cancel as stop

    emit(describe(store, stop(store)))
