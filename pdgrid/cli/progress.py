"""The progress bar, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn


@contextmanager
def progress_bar(unit: str = "Cells", after: float = 0.0) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of the number of `unit` done and the number in all.

    The bar appears with the first call that comes `after` seconds or more from now, so a command
    that is often quick can stay silent then. A total of 0 stands for one that is not known.
    """
    bar = Progress(
        unit,
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        refresh_per_second=2,
        redirect_stdout=False,
    )
    task, due = bar.add_task("", total=None), time.monotonic() + after

    def show(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total or None)
        if time.monotonic() >= due:
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
