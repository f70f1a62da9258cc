"""The progress bar, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

Show = Callable[[int, int], None]
"""Takes the number done and the number in all, which is 0 if it is not known."""


@contextmanager
def progress_bar(unit: str = "Cells", after: float = 0.0) -> Iterator[Show]:
    """The bar appears with the first call that comes `after` seconds or more from now."""
    with progress_bars(after) as bar:
        yield bar(unit)


@contextmanager
def progress_bars(after: float = 0.0) -> Iterator[Callable[[str], Show]]:
    """For work in stages: gives a function that makes a bar for each."""
    bars = Progress(
        "{task.description}",
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        refresh_per_second=1,
        redirect_stdout=False,
    )
    due = time.monotonic() + after

    def bar(unit: str) -> Show:
        task = bars.add_task(unit, total=None, visible=False)

        def show(done: int, total: int) -> None:
            bars.update(task, completed=done, total=total or None, visible=True)
            if time.monotonic() >= due:
                bars.start()

        return show

    try:
        yield bar
    finally:
        if bars.live.is_started:
            bars.stop()
