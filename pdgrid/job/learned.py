"""A learned reference and a cycle, and the TOML files that hold them."""

import json
import re
import textwrap
from pathlib import Path
from typing import Any, ClassVar

from pdgrid.errors import InputError

_HEAD = """\
# A reference for method = "smooth", made by `pdgrid learn`.
# To use it, write reference = "NAME-OF-THIS-FILE.toml" in a calibration.
"""
_NOTES = {
    "level_spread": "how far portfolios lie above or below the curve, in logits",
    "span_spread": "how much their spans differ, in logs",
    "evenness": "how closely their steps follow the curve's; more is closer",
    "reference_doubt": "the probability that a portfolio is unlike these",
    "pds": "long-run PDs as fractions, best grade first",
    "source": "what it was learned from",
    "index": "the common factor, standardised; higher in bad years",
    "predicted": "the index in other years, by the regression",
    "predicted_variance": "what the regression leaves unknown of it; 1 is all",
    "regression": "of the index on the variables' distances from their means",
    "r_squared": "the share of the index that they explain",
    "covariance": "of the intercept and the slopes, by the variables' sorted names",
    "link": "the portfolios' correlation with their common factor",
    "window_error": "the error, in logits, of taking their shared years for usual ones",
}
_CYCLE_HEAD = """\
# An index of the credit cycle for method = "smooth", made by `pdgrid cycle`.
# To use it, write cycle = "NAME-OF-THIS-FILE.toml" in a calibration.
"""


class _Contents(dict[str, Any]):
    head: ClassVar[str]
    tables: ClassVar[tuple[str, ...]]
    """The keys that get a heading. The last is `source`."""

    def to_toml(self) -> str:
        lines = _entries({k: v for k, v in self.items() if k not in self.tables})
        for table in filter(self.get, self.tables):
            lines += ["", _note(f"[{table}]", table)]
            entries = {k: v for k, v in self[table].items() if v is not None and k != "marks"}
            lines += _entries(entries, noted=table != "pds")
        marks = " \\\n".join(textwrap.wrap(self["source"]["marks"], 98))
        lines += ["# hashes of the counts, so that a job can warn when they would count twice"]
        body = "\n".join([*lines, f'marks = """\n{marks}"""\n'])
        return f"{self.head}\n{body.lstrip()}"

    def write(self, path: str | Path) -> None:
        Path(path).write_text(self.to_toml(), "utf-8")

    @classmethod
    def check_output(cls, path: Path, what: str, overwrite: bool) -> None:
        """Before the work, so that none is lost. Only an earlier file of this kind is replaced."""
        if path.suffix.lower() != ".toml":
            raise InputError(f"{path}: a {what} is a .toml file, as in -o {what}.toml")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}")
        first_line = cls.head.splitlines()[0].encode()
        if path.exists() and not overwrite and not path.read_bytes().startswith(first_line):
            raise InputError(f"{path} exists and is no {what}; name another, or give --overwrite")


class Learned(_Contents):
    """The contents of a reference file: `["pds"]` by grade, `["source"]`, and the spreads.

    `pdgrid.calibrate(..., reference=learned)` takes it as it takes the file.
    """

    head, tables = _HEAD, ("pds", "source")


class LearnedCycle(_Contents):
    """The contents of a cycle file: `["index"]` by year, `["source"]`, and any `["regression"]`.

    `pdgrid.calibrate(..., cycle=learned)` takes it as it takes the file.
    """

    head, tables = _CYCLE_HEAD, ("index", "predicted", "predicted_variance", "regression", "source")
    summary: list[str]
    """What was read and found, in words. It is not written to the file."""


def _entries(table: dict[Any, Any], noted: bool = True) -> list[str]:
    lines = {key: f"{_key(str(key))} = {_value(value)}" for key, value in table.items()}
    return [_note(line, key) if noted else line for key, line in lines.items()]


def _note(line: str, key: str) -> str:
    return f"{line:24}  # {_NOTES[key]}" if key in _NOTES else line


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
