"""A learned reference, and the TOML file that holds it."""

import json
import re
import textwrap
from pathlib import Path
from typing import Any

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
}


class Learned(dict[str, Any]):
    """The contents of a reference file: `["pds"]` by grade, `["source"]`, and the spreads.

    `pdgrid.calibrate(..., reference=learned)` takes it as it takes the file.
    """

    def to_toml(self) -> str:
        tables = "pds", "source"
        lines = [_note(f"{k} = {_value(v)}", k) for k, v in self.items() if k not in tables]
        for table in tables:
            lines += ["", _note(f"[{table}]", table)]
            entries = {k: v for k, v in self[table].items() if v is not None and k != "marks"}
            lines += [f"{_key(key)} = {_value(value)}" for key, value in entries.items()]
        marks = " \\\n".join(textwrap.wrap(self["source"]["marks"], 98))
        lines += ["# hashes of the counts, so that a job can warn when they would count twice"]
        return "\n".join([_HEAD, *lines, f'marks = """\n{marks}"""\n'])

    def write(self, path: str | Path) -> None:
        Path(path).write_text(self.to_toml(), "utf-8")


def is_learned(path: Path) -> bool:
    return path.read_bytes().startswith(_HEAD.splitlines()[0].encode())


def _note(line: str, key: str) -> str:
    return f"{line:24}  # {_NOTES[key]}" if key in _NOTES else line


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
