"""`pdgrid.init`: a job in which every guess about the data stands as a key."""

import json
import os
import re
import textwrap
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables import Book, ReadOptions, read_counts

Keys = dict[str, Any]
Data: TypeAlias = str | Path | pd.DataFrame

_CALIBRATION = """
[calibration.filed]
method = "smooth"  # long-run PDs that rise from grade to grade, and allow for the credit cycle
drift = 1          # allow for grades that change their meaning over the decades
"""
_COMMENTS = {
    "strict": "guess nothing: an unknown column or label is an error",
    "encoding": "of the text",
    "delimiter": "between the cells",
    "sheet": "of the workbook",
    "shape": "what a row stands for",
    "header_row": "counted from 1",
    "header_rows": "the rows that the header takes",
    "unit_rows": "rows below the header that are no data",
    "columns": "The column that holds each role",
    "across": "what runs across the top",
    "groups": "The columns of each label across the top",
    "second_sheet": "The layout of the sheet of defaults",
    "ignore": "columns that do not bear on the counts",
    "notes": "the text of each row that is no data",
    "total_labels": "The labels of totals, by what they sum over",
    "where": "Only these rows are kept",
    "grades": "the scale, best first",
    "spellings": "Other spellings of the ratings",
    "default_values": "the labels that mean default",
    "performing_values": "the status words that mean no default",
    "exit_values": "the ratings that mean unrated or withdrawn",
    "history": "a log of events, or snapshots of the whole book",
    "snapshot_dates": "the months of every year, or the dates, that list the book",
    "same_day": "which holds, of a default and a rating on one day",
    "ids_by_portfolio": "whether each portfolio numbers its own obligors",
    "observed_until": "move this date with each new extract",
    "day_first": "whether 01/02/2021 is the first of February",
    "quarters": "whether the column of months numbers quarters",
    "matrix_years": "of the matrices, from the top",
    "dropped_zeros": "whether a rate of 0.5 beside 1.23 stands for 0.50",
    "decimal": "the decimal mark",
    "rate_unit": "of the default rates",
    "matrix_unit": "of the matrix's cells",
    "pd_unit": "of the PDs",
}
"""The keys in the order in which they are written."""
_TEXT = r"""(?:"[^"]*"|'[^']*')"""
_SETTING = re.compile(
    rf"\b([a-z_]+(?:\.[a-z_]+)?) = ({_TEXT}|true|false|\d+|[\[{{](?:{_TEXT}|[ ,=a-z])*[\]}}])"
)
_QUESTIONS, _CHOICES = 3, 8
"""The most questions that are followed one after the other, and the most choices written."""


class _Choice(NamedTuple):
    answers: Keys
    book: Book


def settings_in(message: str) -> list[Keys]:
    """The settings that a refusal spells out, each as the keys of a job."""
    found = []
    for key, value in dict.fromkeys(_SETTING.findall(message)):
        if key.partition(".")[0] in ReadOptions.model_fields:
            try:
                found.append(tomllib.loads(f"{key} = {value}"))
            except tomllib.TOMLDecodeError:
                continue
    return found


def _with(keys: Keys, more: Keys) -> Keys:
    tables = {k: keys[k] | v for k, v in more.items() if isinstance(keys.get(k), dict)}
    return keys | more | tables


def _choices(
    data: Data, keys: Keys, answers: Keys, error: InputError, depth: int
) -> Iterator[_Choice]:
    """The readings that a refusal's advice leads to."""
    for setting in [*settings_in(str(error)), *getattr(error, "choices", ())]:
        if (more := _with(answers, setting)) != answers:
            try:
                yield _Choice(more, read_counts(data, ReadOptions.checked(_with(keys, more))))
            except InputError as further:
                if depth > 1 and str(further) != str(error):
                    yield from _choices(data, keys, more, further, depth - 1)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_name(key)} = {_toml(v)}" for key, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _name(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key)


def _entries(keys: Keys) -> dict[str, str]:
    """Each key's value in TOML. A table gives a dotted key for each of its entries."""
    entries: dict[str, str] = {}
    for key in dict.fromkeys([*filter(keys.__contains__, _COMMENTS), *keys]):
        if isinstance(keys[key], dict):
            entries |= {f"{key}.{_name(name)}": _toml(value) for name, value in keys[key].items()}
        else:
            entries[key] = _toml(keys[key])
    return entries


def _commented(entries: dict[str, str]) -> Iterator[str]:
    last = ""
    for key, value in entries.items():
        table, dot, _ = key.partition(".")
        comment = _COMMENTS.get(table, "as you set it")
        if dot and table != last:
            yield f"# {comment[0].upper()}{comment[1:]}"
        yield f"{key} = {value}" if dot else f"{f'{key} = {value}':<30}  # {comment}"
        last = table


def _remark(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(printable, 100, initial_indent="# ", subsequent_indent="#   ")


def _declaration(data: Data, book: Book) -> Keys:
    """The book's declaration, once a strict reading of it has given the same counts."""
    keys: Keys = book.reading["declaration"]
    if read_counts(data, ReadOptions.checked(keys)).digests() != book.digests():
        raise InputError(
            f"{book.reading['source']['name']}: no one declaration gives the counts that `pdgrid "
            "check` reads; write its numbers and labels in one way, or run it without `strict`"
        )
    return keys


def _question(data: Data, error: InputError, choices: list[_Choice]) -> Iterator[str]:
    """The keys that all choices share, and then each one's own as comments."""
    entries = [_entries(_declaration(data, choice.book)) for choice in choices]
    asked = [list(_entries(choice.answers)) for choice in choices]
    open_keys = {key for keys in asked for key in keys}
    shared = {k: v for k, v in entries[0].items() if all(other.get(k) == v for other in entries)}
    shared = {key: value for key, value in shared.items() if key not in open_keys}
    yield from _commented(shared)
    one_of = (key if key.startswith("columns.") else key.partition(".")[0] for key in open_keys)
    message = str(error).partition("\nThe columns were taken as")[0]
    yield from ["", *_remark(f"Open question. {message.replace(str(data), 'In the data')}")]
    yield f"one_of = {_toml(sorted(set(one_of)))}  # remove the # from the keys of one choice"
    for number, (choice, own, first) in enumerate(zip(choices, entries, asked, strict=True), 1):
        obligors, defaults = (choice.book.reading[key] for key in ("obligors", "defaults"))
        yield from ["", f"## Choice {number} gives {obligors:,} obligors and {defaults:,} defaults"]
        if "grades" in choice.answers:
            yield "## These grades are in the order of their default rates: put them in yours"
        own = _entries(choice.answers) | own
        for key in dict.fromkeys([*first, *own]):
            if key not in shared:
                yield f"# {key} = {own[key]}"


def _reading_lines(data: Data, keys: Keys) -> list[str]:
    try:
        book = read_counts(data, ReadOptions.checked(keys))
    except InputError as error:
        choices = {
            json.dumps(choice.book.reading["declaration"]): choice
            for choice in _choices(data, keys, {}, error, _QUESTIONS)
        }
        if not choices:
            raise
        return list(_question(data, error, list(choices.values())[:_CHOICES]))
    lines = list(_commented(_entries(_declaration(data, book))))
    for doubt in [*book.reading["warnings"], *book.reading.get("unusable", {}).values()]:
        lines += _remark(f"Check: {doubt}")
    return lines


def _path(data: Data, folder: Path) -> str:
    try:
        return _toml(Path(os.path.relpath(Path(data).resolve(), folder.resolve())).as_posix())
    except ValueError:  # On Windows, it is on another drive.
        return _toml(Path(data).resolve().as_posix())


def init(
    data: Data | Sequence[str | Path],
    output: str | Path | None = None,
    *,
    overwrite: bool = False,
    **reading: Any,
) -> str:
    """Propose a strict job for a data file, and return its text.

    Every guess about the file stands as a key. Where the file is ambiguous, the choices stand as
    comments, and `run` asks for one.

    Parameters
    ----------
    data
        A file, several files, or a DataFrame, for which the job names no file.
    output
        The job file to write, if any. Its paths are relative to its folder.
    overwrite
        Whether to replace that file.
    **reading
        Keys about reading that are already known, such as `sheet` or `grades`.

    Returns
    -------
    str
        The job, in TOML.

    Examples
    --------
    >>> job = pdgrid.init("jobs/rating-history.csv", "job.toml")
    >>> print(*(line for line in job.splitlines() if line.startswith("columns.")), sep="\\n")
    columns.year = "date"
    columns.grade = "rating"
    columns.obligor_id = "obligor"
    """
    path = None if output is None else Path(output)
    if path and path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a job file's name ends in .toml")
    if path and path.exists() and not overwrite:
        raise InputError(f"{path} exists; name another file, or replace it with --overwrite")
    folder, keys = path.parent if path else Path(), reading | {"strict": False}
    files = list(data) if isinstance(data, list | tuple) else [data]
    lines = [
        "# Each key about reading was proposed from the data. Check them before you rely on them.",
        f"store = {_toml((path.stem if path else 'results') + '.zarr')}",
    ]
    for file in files:
        own = _reading_lines(file, keys)
        if len(files) > 1:
            lines += ["", "[[data]]", f"path = {_path(file, folder)}"]
        elif not isinstance(file, pd.DataFrame):
            lines.insert(1, f"data = {_path(file, folder)}")
        lines += own if len(files) > 1 else ["", *own]
    text = "\n".join([*lines, _CALIBRATION])
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return text
