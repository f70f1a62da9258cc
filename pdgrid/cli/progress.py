"""The progress bar, on standard error."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TimeElapsedColumn

Show = Callable[[int, int], None]
"""Takes the number done and the number in all, which is 0 if it is not known."""
PATIENCE = 2.0
"""The seconds that a command may work without a bar."""


@contextmanager
def busy() -> Iterator[None]:
    """For work that has nothing to count, such as reading a file."""
    with progress_bars():
        yield


@contextmanager
def progress_bar(unit: str = "Cells", at_once: bool = False) -> Iterator[Show]:
    with progress_bars(at_once) as bar:
        yield bar(unit)


@contextmanager
def progress_bars(at_once: bool = False) -> Iterator[Callable[[str], Show]]:
    """For work in stages: gives a function that makes a bar for each.

    Until something is counted, a terminal gets a bar that only pulses and tells the time.
    """
    bars = Progress(
        "{task.description}",
        BarColumn(),
        "[progress.download]{task.fields[count]}",
        TimeElapsedColumn(),
        console=Console(stderr=True),
        refresh_per_second=1,
        redirect_stdout=False,
    )
    due, pulse = time.monotonic() + PATIENCE, bars.add_task("Working", total=None, count="")
    timer = threading.Timer(PATIENCE, bars.start if bars.console.is_interactive else lambda: None)

    def bar(unit: str) -> Show:
        task = bars.add_task(unit, total=None, visible=False, count="")

        def show(done: int, total: int) -> None:
            count = f"{done:{len(str(total))}}/{total or '?'}"
            bars.update(pulse, visible=False)
            bars.update(task, completed=done, total=total or None, visible=True, count=count)
            if at_once or time.monotonic() >= due:
                bars.start()

        return show

    timer.start()
    try:
        yield bar
    finally:
        timer.cancel()
        timer.join()
        bars.update(pulse, visible=False)
        if bars.live.is_started:
            bars.stop()
