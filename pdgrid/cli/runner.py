"""The one runner of the commands that give records: to the terminal, or to `-o FILE`."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from pdgrid.analysis.results import Results
from pdgrid.cli.printing import print_exhibits
from pdgrid.cli.progress import progress_bar
from pdgrid.cli.terminal import emit, say, warnings_said
from pdgrid.errors import InputError
from pdgrid.progress import watcher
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


def chart_writers(
    chart: Callable[[pd.DataFrame], Chart],
) -> dict[str, Callable[[Path, pd.DataFrame], object]]:
    """By the file's ending, what draws a command's records."""

    def write(path: Path, frame: pd.DataFrame) -> None:
        from pdgrid.report.plots import canvas

        drawn = chart(frame)
        with canvas.styled(drawn.title, *(panel.title for panel in drawn.panels)):
            path.write_bytes(
                canvas.rendered(canvas.figure_of(drawn, drawn.title, []), path.suffix[1:])
            )

    return dict.fromkeys((".png", ".svg", ".pdf"), write)


class Runner:
    """Made before the work starts, so that a bad file name costs no time.

    `sources` are the results and the files that the command reads. They are never written over,
    and a workbook gets the provenance of the last results among them. `others` are the endings of
    further kinds of file that the command can write.
    """

    def __init__(
        self,
        format: str,
        file: Path | None,
        *sources: Results | Path | None,
        others: Collection[str] = (),
    ) -> None:
        self.format = format
        self.path = file and checked_output(file, (*others, *RECORD_SUFFIXES), *sources)
        self.suffix = self.path.suffix.lower() if self.path else ""
        self.results = next((s for s in reversed(sources) if isinstance(s, Results)), None)
        if self.path and format not in ("table", self.suffix[1:]):
            raise InputError(f"--format {format} contradicts -o {file}; leave out --format")

    @property
    def prints_tables(self) -> bool:
        return self.path is None and self.format == "table"

    def run(
        self,
        compute: Callable[[], pd.DataFrame],
        exhibits: Callable[[pd.DataFrame], Iterable[Exhibit]],
        writers: Mapping[str, Callable[[Path, pd.DataFrame], object]] = {},
        unit: str = "Cells",
    ) -> pd.DataFrame:
        """Compute the records, and print or write them. `writers` are by the file's ending."""
        with working(unit):
            frame = compute()
            if self.path:
                with replacing(self.path) as draft:
                    if self.suffix in writers:
                        writers[self.suffix](draft, frame)
                    else:
                        write_frame(draft, frame, self.results)
        if self.path:
            say(f"Wrote {self.path}")
        elif self.prints_tables:
            print_exhibits(exhibits(frame))
        else:
            emit(csv_text(frame).removesuffix("\n") if self.format == "csv" else json_text(frame))
        return frame

    def tell(self, line: str) -> None:
        """It goes with tables wherever those are sent, and otherwise to standard error."""
        (emit if self.prints_tables else say)(line)

    def tell_data_warnings(self) -> None:
        for line in self.results.data_warnings if self.results else ():
            self.tell(f"warning about the data: {line}")
