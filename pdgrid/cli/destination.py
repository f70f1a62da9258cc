"""Where a command's records go: `--format` and `-o FILE`."""

from pathlib import Path

import pandas as pd

from pdgrid.analysis.results import Results
from pdgrid.cli.progress import busy
from pdgrid.cli.terminal import emit, say
from pdgrid.errors import InputError
from pdgrid.report.formats import RECORD_SUFFIXES, csv_text, json_text, write_frame
from pdgrid.report.output import checked_output, replacing


class Destination:
    """Made before the work starts, so that a bad file name costs no time.

    `sources` are the results and the files that the command reads. They are never written over,
    and a workbook gets the provenance of the last results among them.
    """

    def __init__(self, format: str, file: Path | None, *sources: Results | Path | None) -> None:
        self.format = format
        self.path = file and checked_output(file, RECORD_SUFFIXES, *sources)
        self.results = next((s for s in reversed(sources) if isinstance(s, Results)), None)
        if self.path and format != "table" and self.path.suffix.lower() != f".{format}":
            raise InputError(f"--format {format} contradicts -o {file}; leave out --format")

    @property
    def wants_tables(self) -> bool:
        """Whether a person is reading, for whom the command prints its own tables."""
        return self.path is None and self.format == "table"

    def send(self, frame: pd.DataFrame) -> None:
        if self.path is None:
            emit(csv_text(frame).removesuffix("\n") if self.format == "csv" else json_text(frame))
            return
        with busy(), replacing(self.path) as draft:
            write_frame(draft, frame, self.results)
        say(f"Wrote {self.path}")
