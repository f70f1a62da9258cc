"""Writes the manual's page on columns from their declarations: `python docs/_site/columns.py`."""

from pathlib import Path

from pdgrid.report.columns import COLUMNS, column
from pdgrid.store.variables import VARIABLES

PAGE = Path(__file__).parents[1] / "reference" / "columns.md"
HEAD = """\
# Columns

Tables show a column under its heading, and records under its name. [The store](store.md) explains
the stored variables, and each [function](api.md) its own records.

| Name | Heading | Meaning |
|---|---|---|
"""


def page() -> str:
    """Stored variables have their own page. Columns with one meaning share a row."""
    names: dict[str, list[str]] = {}
    for name in COLUMNS:
        if name not in VARIABLES:
            names.setdefault(column(name).meaning, []).append(name)
    return HEAD + "".join(row(alike, meaning) for meaning, alike in names.items())


def row(names: list[str], meaning: str) -> str:
    quoted = ", ".join(f"`{name}`" for name in names)
    titles = ", ".join(column(name).title for name in names)
    return f"| {quoted} | {titles} | {meaning} |\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
