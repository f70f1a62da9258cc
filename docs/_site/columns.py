"""Writes the manual's page on columns from their declarations: `python docs/_site/columns.py`."""

from pathlib import Path

from pdgrid.report.columns import COLUMNS, In, column

PAGE = Path(__file__).parents[1] / "reference" / "columns.md"
HEAD = """\
# Columns

Tables show a column under its heading, and records under its name. The task pages explain each
command's records, and [The store](store.md) lists the stored variables.

| Name | Heading | Meaning |
|---|---|---|
"""


def page() -> str:
    columns = {name: column(name) for name in COLUMNS if In.APPENDIX not in COLUMNS[name].shown}
    return HEAD + "".join(f"| `{n}` | {c.title} | {c.meaning} |\n" for n, c in columns.items())


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
