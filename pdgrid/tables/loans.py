"""A list of loans: each row's portfolio, grade and remaining life, with all its columns kept."""

import calendar
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.errors import InputError, suggest
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.plain_table import TableSource, open_plain
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal.marks import decimal_mark
from pdgrid.tables.sources.archives import first_bytes
from pdgrid.tables.values import numbers, years
from pdgrid.tables.values.text_columns import render
from pdgrid.tables.values.texts import grade_label, label, quote

_LEFT = r"(remaining|residual|left|tomaturity|togo)"
_SPAN = r"(term|life|lifetime|maturity|tenor)?(in)?"
_HEADERS = {
    "portfolio": r"portfolio(name|id)?|segment",
    "grade": r"(current|internal)?(grade|rating|ratinggrade|ratingclass)",
    "remaining_months": rf"{_LEFT}{_SPAN}months|months{_LEFT}?|monthstomaturity",
    "remaining_years": rf"{_LEFT}{_SPAN}years|years{_LEFT}",
    "maturity_date": r"(final|contractual)?(maturity(date|dt)?|matures|expiry(date)?|enddate)",
}
_LIVES = ("remaining_months", "remaining_years", "maturity_date")


class Coded(NamedTuple):
    """A column as its distinct labels, and the position of each row's among them."""

    codes: NDArray[np.intp]
    labels: list[Any]


@dataclass
class Loans:
    name: str
    rows: pd.DataFrame
    numbers: pd.Index
    """Of the rows, as the user sees them."""
    grades: Coded
    portfolios: Coded | None = None
    remaining: NDArray[np.float64] | None = None
    """In months, unless the file has dates."""
    maturities: Coded | None = None

    def months(self, since: date | None) -> NDArray[np.float64]:
        if self.remaining is not None:
            return self.remaining
        assert self.maturities and since
        spans = [months_between(since, day) for day in self.maturities.labels]
        return np.array(spans)[self.maturities.codes]

    def refuse(self, rows: NDArray[np.intp], fault: str) -> NoReturn:
        more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
        raise InputError(f"{self.name}: row {self.numbers[rows[0]]}{more}: {fault}")


def months_between(start: date, end: date) -> float:
    """Whole calendar months, and the days beyond them as a share of a month. Nothing is rounded."""
    lengths = [calendar.monthrange(day.year, day.month)[1] for day in (start, end)]
    whole = 12 * (end.year - start.year) + end.month - start.month
    if start.day == end.day:
        return float(whole)
    return whole + end.day / lengths[1] - start.day / lengths[0]


def read_loans(source: TableSource, options: ReadOptions, named: Mapping[str, Any]) -> Loans:
    """`named` gives the header of any role whose column has no usual name."""
    for role in (role for role in named if role not in _HEADERS):
        raise InputError(f"columns.{role}: a loan has no such role; {suggest(role, _HEADERS)}")
    name, rows, row_numbers, usual_mark = _open(source, options, named)
    headers = _headers(name, list(map(str, rows)), named)
    columns = {role: _coded(rows.iloc[:, column]) for role, column in headers.items()}
    loans = Loans(name, rows, row_numbers, _relabelled(columns["grade"], grade_label))
    if "portfolio" in columns:
        loans.portfolios = _relabelled(columns["portfolio"], label)
    role = next(role for role in _LIVES if role in columns)
    codes, texts = columns[role]
    if role == "maturity_date":
        loans.maturities = Coded(codes, _dates(loans, columns[role], options))
        return loans
    typed = pd.api.types.is_numeric_dtype(rows.iloc[:, headers[role]])
    mark, unclear = decimal_mark(texts, usual_mark, "." if typed else options.decimal)
    values = np.array([numbers.to_float(text, mark) for text in texts])
    for code in (c for c, text in enumerate(texts) if text in unclear or np.isnan(values[c])):
        advice = numbers.ASK_FOR_MARK if texts[code] in unclear else "expected a number"
        loans.refuse(np.flatnonzero(codes == code), f"{role} is {quote(texts[code])}; {advice}")
    loans.remaining = np.round(values * (12 if role == "remaining_years" else 1), 9)[codes]
    return loans


def _open(
    source: TableSource, options: ReadOptions, named: Mapping[str, Any]
) -> tuple[str, pd.DataFrame, pd.Index, str | None]:
    """A DataFrame and a Parquet file keep their types. Other cells stay text, as they stand."""
    name = "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)
    if not isinstance(source, pd.DataFrame) and first_bytes(Path(source)).startswith(b"PAR1"):
        try:
            source = pd.read_parquet(source)
        except (ValueError, OSError) as error:
            raise InputError(f"{name}: this is no readable Parquet file ({error})") from None
    if isinstance(source, pd.DataFrame):
        if source.empty:
            raise InputError(f"{name} has no loans")
        return name, source, pd.RangeIndex(1, len(source) + 1), None
    with open_plain(source, options, lambda row: bool(_matching("grade", row, named))) as table:
        cells = table.texts()
    header = [text or f"column {index + 1}" for index, text in enumerate(table.header)]
    for twice in (text for text in header if header.count(text) > 1):
        raise InputError(f"{table.name}: there are two columns {twice!r}; rename one")
    rows = cells.set_axis(header, axis=1).reset_index(drop=True)
    return table.name, rows, cells.index, table.grid.usual_mark


def _matching(role: str, header: list[str], named: Mapping[str, Any]) -> list[int]:
    def bare(text: str) -> str:
        return re.sub(r"[\W_]+", "", text.casefold())

    pattern = re.escape(bare(str(named[role]))) if role in named else _HEADERS[role]
    found = [column for column, text in enumerate(header) if re.fullmatch(pattern, bare(text))]
    return [column for column in found if bare(header[column]) == bare(role)] or found


def _headers(name: str, header: list[str], named: Mapping[str, Any]) -> dict[str, int]:
    lives = [role for role in _LIVES if role in named] or _LIVES
    found = {role: _matching(role, header, named) for role in ("portfolio", "grade", *lives)}
    for role, columns in found.items():
        if not columns and (role in named or role == "grade"):
            raise InputError(
                f"{name}: no column {named.get(role, role)!r} among "
                f"{listing(map(repr, header), 12)}; name it with --set columns.{role}=HEADER"
            )
    times = [(role, column) for role in lives for column in found[role]]
    if not times:
        raise InputError(
            f"{name}: no column says how long the loans run; name one with --set "
            "columns.remaining_months=HEADER, or likewise remaining_years or maturity_date"
        )
    for choices in ([(r, c) for c in found[r]] for r in ("portfolio", "grade")), [times]:
        for several in (own for own in choices if len(own) > 1):
            role, column = several[0]
            raise InputError(
                f"{name}: {listing(repr(header[c]) for _, c in several)} may say the same; choose "
                f"one, as in --set columns.{role}={header[column]!r}"
            )
    return {role: columns[0] for role, columns in found.items() if columns}


def _coded(column: pd.Series) -> Coded:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    texts = (value if isinstance(value, str) else render(value) for value in values.tolist())
    return Coded(codes, list(map(label, texts)))


def _relabelled(column: Coded, rule: Any) -> Coded:
    codes, labels = pd.factorize(np.array([rule(text) for text in column.labels], object))
    merged = len(labels) < len(codes)
    return Coded(codes[column.codes] if merged else column.codes, labels.tolist())


def _dates(loans: Loans, column: Coded, options: ReadOptions) -> list[date]:
    """A month without a day stands for its end."""
    dates, day_first = [], years.order_of(column.labels, options.day_first)
    for code, text in enumerate(column.labels):
        try:
            dates.append(_date(text, day_first))
        except ValueError as error:
            loans.refuse(
                np.flatnonzero(column.codes == code), f"the maturity {quote(text)} {error}"
            )
    return dates


def _date(text: str, day_first: bool | None) -> date:
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        with suppress(ValueError):
            return date.fromisoformat(text)
    readings = {
        years.parse_date(text, order) for order in (True, False) if day_first in (None, order)
    }
    periods = [period for period in readings if period and period.month]
    if len(periods) > 1:
        raise ValueError("may have its day or its month first; say which with --set day_first=true")
    for year, month, day in (period[:3] for period in periods):
        if day <= (length := calendar.monthrange(year, month)[1]):
            return date(year, month, day or length)
    raise ValueError("is no date; write it as 2030-06-30, or name a column of remaining_months")
