"""A one-year migration matrix, in counts, fractions or percent: square, or a row for each cell."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.errors import InputError, suggest
from pdgrid.tables.grades import scales
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.plain_table import PlainTable, TableSource, open_plain
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal.marks import decimal_mark
from pdgrid.tables.proposal.titles import OTHER_HORIZON
from pdgrid.tables.values import numbers
from pdgrid.tables.values.texts import grade_label, label, quote

_FROM = re.compile(r"(?i)(from|start)([ _]?(grade|rating))?|(grade|rating)[ _]?(from|start)")
_TO = re.compile(r"(?i)(to|end)([ _]?(grade|rating))?|(grade|rating)[ _]?(to|end)")
_AMOUNTS = ("count", "n", "obligors", "share", "probability", "rate", "percent", "value")
_SIZE = re.compile(r"(?i)n|count|obligors|issuers|number|no\.?( of .*)?|sum")
_ROUNDING = 0.005
"""How far a row of printed shares may be from its whole."""
_TRANSPOSED = "the grades at the start seem to run across the top; transpose the matrix"


def read_matrix(
    source: TableSource, options: ReadOptions, portfolio: str | None = None
) -> dict[str, Any]:
    """The contents of `lifetime.migrations`. Its defaults are left out: the calibration has those.

    `portfolio` chooses one of several matrices in a file with a row for each cell.
    """
    if isinstance(source, pd.DataFrame) and _is_square(source):
        source = source.rename_axis("from")
    with open_plain(source, options, _is_header) as table:
        cells = table.texts()
    try:
        for title in filter(OTHER_HORIZON.search, table.grid.titles(table.start)):
            raise InputError(f"the title says {quote(title)}; give a one-year matrix")
        if all(any(map(pattern.fullmatch, table.header)) for pattern in (_FROM, _TO)):
            return _contents(_long(table, cells, portfolio), options)
        if portfolio is not None:
            raise InputError("`portfolio` is for a table with the columns portfolio, from and to")
        return _contents(_square(table, cells), options)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None


def _is_square(frame: pd.DataFrame) -> bool:
    """Whether its index holds the grades, which may be numbers."""
    return frame.index.name is None and set(map(str, frame.index)) <= set(map(str, frame.columns))


def _is_header(row: list[str]) -> bool:
    return sum(map(bool, row)) > 2 or (len(row) > 1 and all(row[1:]))


def _state(text: str) -> str:
    return grade_label(re.sub(r"(?i)^(to|from)[ _:]+", "", text))


def _numbers(cells: pd.DataFrame, table: PlainTable) -> pd.DataFrame:
    texts = cells.astype(object).map(lambda text: numbers.without_percent(label(text)))
    mark, unclear = decimal_mark(
        texts.to_numpy().flat, table.grid.usual_mark, table.options.decimal
    )
    values = texts.map(lambda t: 0.0 if t in ("", "-") else numbers.to_float(t, mark)).astype(float)
    for row, column in np.argwhere((~(values >= 0) | texts.isin(unclear)).to_numpy())[:1]:
        text = texts.iloc[row, column]
        advice = numbers.ASK_FOR_MARK if text in unclear else "expected a number from 0 on"
        raise InputError(f"row {texts.index[row]} has {quote(text)}; {advice}")
    return values


def _square(table: PlainTable, cells: pd.DataFrame) -> pd.DataFrame:
    """The side is the column whose labels the header repeats. Others without a number are notes."""
    cells, names = cells.astype(object), [_state(name) for name in table.header]
    repeated = {name.casefold() for name in names if name}
    side = int(cells.map(lambda text: _state(text).casefold() in repeated).sum().argmax())
    figures = cells.map(lambda text: numbers.is_number(label(text)))
    labels_down = {_state(text).casefold() for text in cells[side]}
    ends = {
        column: name
        for column, name in enumerate(names)
        if name and column != side and (figures[column].any() or name.casefold() in labels_down)
    }
    if re.match(r"(?i)(to|end)\W+(from|start)", table.header[side]):
        raise InputError(_TRANSPOSED)
    rows = cells[figures[list(ends)].any(axis=1)]
    starts = [_state(text) for text in rows[side]]
    spelled = {start.casefold(): start for start in starts}
    ends = {column: spelled.get(name.casefold(), name) for column, name in ends.items()}
    if not set(starts) & set(ends.values()):
        raise InputError(
            "no grade of the first column is in the header; give the grades at the start down the "
            "side and those at the end across the top, or the columns from, to and count"
        )
    for kind, labels in (("row", starts), ("column", list(ends.values()))):
        for twice in (name for name in labels if labels.count(name) > 1):
            raise InputError(f"there is more than one {kind} {twice!r}; give a single matrix")
    values = _numbers(rows[list(ends)], table)
    values = values.set_axis(starts).set_axis(list(ends.values()), axis=1)
    sizes = [end for end in values if end not in starts and _SIZE.fullmatch(end)]
    totals = [name for name in (*starts, *values) if scales.TOTAL.fullmatch(name)]
    return values.drop(index=totals, columns=totals + sizes, errors="ignore")


def _long(table: PlainTable, cells: pd.DataFrame, portfolio: str | None) -> pd.DataFrame:
    names = [name.casefold() for name in table.header]
    start, end = (next(i for i, n in enumerate(names) if p.fullmatch(n)) for p in (_FROM, _TO))
    amount = next((names.index(name) for name in _AMOUNTS if name in names), None)
    if amount is None:
        raise InputError("there is no column `count` or `share` beside `from` and `to`")
    owners = cells[names.index("portfolio")].map(label) if "portfolio" in names else pd.Series()
    if portfolio is not None:
        if portfolio not in set(owners):
            hint = suggest(portfolio, owners.unique()) if len(owners) else "it has no such column"
            raise InputError(f"there is no portfolio {portfolio!r}; {hint}")
        cells = cells[(owners == portfolio).to_numpy(bool)]
    elif owners.nunique() > 1:
        raise InputError(
            f"it has the matrices of {listing(map(repr, owners.unique()))}; choose one, as in "
            f'migrations = {{file = "...", portfolio = "{owners.iloc[0]}"}}'
        )
    moves = pd.DataFrame({"from": cells[start].map(_state), "to": cells[end].map(_state)})
    moves["year"] = cells[names.index("year")] if "year" in names else ""
    for row in moves.index[moves.duplicated()][:1]:
        raise InputError(f"row {row} repeats the move from {moves['from'][row]!r}")
    values = _numbers(cells[[amount]], table)[amount]
    if moves["year"].nunique() > 1 and (values % 1).any():
        raise InputError("it has shares for several years; give their counts, or one average")
    sums = values.groupby([moves["from"], moves["to"]], sort=False).sum().unstack(fill_value=0.0)
    starts = list(moves["from"].unique())
    return sums.reindex(starts, columns=list(dict.fromkeys([*starts, *sums])), fill_value=0.0)


def _default_states(labels: Sequence[str], options: ReadOptions) -> list[str]:
    """D is a grade on a scale of letters that goes on to E."""
    if options.default_values:
        return [name for name in labels if name in options.default_values]
    lettered = any(scales.letter_of(name) > "d" for name in labels)
    return [n for n in labels if scales.DEFAULTED.fullmatch(n) or (scales.is_d(n) and not lettered)]


def _is_counted(table: pd.DataFrame) -> bool:
    """Refuse shares whose rows do not add up."""
    rows, columns = (sums[sums > 0] for sums in (table.sum(axis=1), table.sum(axis=0)))
    for whole in (1, 100):
        if np.allclose(rows, whole, rtol=_ROUNDING, atol=0):
            return False
        if np.allclose(columns, whole, rtol=_ROUNDING, atol=0):
            raise InputError(f"its columns add up to {whole}, and not its rows: {_TRANSPOSED}")
    if not (table % 1).any(axis=None):
        return True
    whole = 100 if rows.median() > 10 else 1
    grade = (rows - whole).abs().idxmax()
    advice = "; add any missing column, such as D or NR" if rows[grade] < whole else ""
    raise InputError(f"the row of {grade!r} adds up to {rows[grade]:.6g}, not to {whole}{advice}")


def _contents(table: pd.DataFrame, options: ReadOptions) -> dict[str, Any]:
    labels = list(dict.fromkeys([*table.index, *table.columns]))
    defaults = _default_states(labels, options)
    left = [name for name in labels if name not in defaults and scales.UNRATED.fullmatch(name)]
    grades = [name for name in table.index if name not in (*defaults, *left)]
    counted, whole = _is_counted(table), table.reindex(labels, columns=labels, fill_value=0.0)
    others = defaults + left
    if whole.loc[others, grades].any(axis=None) and not whole.loc[grades, others].any(axis=None):
        raise InputError(f"obligors leave {listing(others)}, and none gets there: {_TRANSPOSED}")
    for name in (name for name in labels if name not in (*grades, *others)):
        raise InputError(
            f"{name!r} has a column and no row; add its row, or if it is a default list it, as in "
            'migrations = {file = "...", default_values = ["..."]}, or name leavers NR'
        )
    for name in (name for name in grades if name not in table.columns):
        raise InputError(f"{name!r} has a row and no column; {suggest(name, table.columns)}")
    if not grades:
        raise InputError("it has no grade")
    leavers = whole.loc[grades, left].sum(axis=1).tolist() if left else None
    moves = whole.loc[grades, grades].to_numpy().tolist()
    return {"grades": grades, "moves": moves, "left": leavers, "counted": counted}
