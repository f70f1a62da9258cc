"""The one runner of the commands that give records: to the terminal, or to `-o FILE`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

from pdgrid.analysis.results import Results
from pdgrid.cli.arguments import PICTURES, Display
from pdgrid.cli.printing import print_exhibits
from pdgrid.cli.progress import progress_bar
from pdgrid.cli.terminal import emit, say, warnings_said
from pdgrid.errors import InputError
from pdgrid.progress import watcher
from pdgrid.report.digits import UNITS
from pdgrid.report.formats import RECORD_SUFFIXES, csv_text, json_text, write_frame
from pdgrid.report.output import checked_output, replacing
from pdgrid.report.plots.shapes import Chart
from pdgrid.report.tables import Exhibit


@contextmanager
def working(unit: str = "Cells") -> Iterator[None]:
    """Show the progress of whatever loops run inside, and afterwards their warnings."""
    with warnings_said(), progress_bar(unit) as show:
        token = watcher.set(show)
        try:
            yield
        finally:
            watcher.reset(token)


def pictures(chart: Callable[[], Chart]) -> dict[str, Callable[[Path], object]]:
    """By the file's ending, what draws a command's chart."""

    def write(path: Path) -> None:
        from pdgrid.report.plots import canvas

        canvas.save(canvas.figure_of(chart()), path)

    return dict.fromkeys(PICTURES, write)


class Runner:
    """Made before the work starts, so that a bad file name costs no time.

    `sources` are the results and the files that the command reads. They are never written over,
    and a workbook gets the provenance of the last results among them.
    """

    def __init__(self, display: Display, *sources: Results | Path | None) -> None:
        self.unit, self.format, file = UNITS[display.unit], display.format, display.output
        self.path = file and checked_output(file, (*display.others, *RECORD_SUFFIXES), *sources)
        self.suffix = self.path.suffix.lower() if self.path else ""
        self.results = next((s for s in reversed(sources) if isinstance(s, Results)), None)
        self.prints_tables = self.path is None and self.format == "table"
        if self.path and self.format not in ("table", self.suffix[1:]):
            raise InputError(f"--format {self.format} contradicts -o {file}; leave out --format")

    def give(
        self,
        frame: pd.DataFrame,
        exhibits: Iterable[Exhibit],
        writers: Mapping[str, Callable[[Path], object]] = {},
    ) -> None:
        """Print the exhibits or the records, or write the file. `writers` are by its ending."""
        if self.path:
            write = partial(write_frame, frame=frame, results=self.results)
            with working(), replacing(self.path) as draft:
                writers.get(self.suffix, write)(draft)
            say(f"Wrote {self.path}")
        elif self.prints_tables:
            print_exhibits(exhibits)
        else:
            emit(csv_text(frame).removesuffix("\n") if self.format == "csv" else json_text(frame))

    def tell(self, line: str) -> None:
        """It goes with tables wherever those are sent, and otherwise to standard error."""
        (emit if self.prints_tables else say)(line)

    def tell_data_warnings(self) -> None:
        for line in self.results.data_warnings if self.results else ():
            self.tell(f"warning about the data: {line}")
