"""The tables of `validate` and `migrations` for the terminal."""

from collections.abc import Iterable

from pdgrid.cli.printing import print_notes, print_table
from pdgrid.cli.terminal import emit
from pdgrid.report.validation.summary import Part


def print_parts(parts: Iterable[Part]) -> None:
    for title, table, notes in parts:
        emit(title)
        print_table(table)
        print_notes(notes)
        emit()
