"""From a grid and its layout to records: one for each row, or each cell group of a wide table.

A record has `row`, the keys `portfolio`, `year`, `moment` and `grade`, and its measures still as
text. `summed` has a bit set for each key that the record is a total over.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from pdgrid.tables.book import NO_YEAR, UNNAMED
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.problems import NO_DATA, NO_ROWS
from pdgrid.tables.proposal import margins
from pdgrid.tables.proposal.labels import other_spellings
from pdgrid.tables.proposal.names import is_quarter
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.keys import AXES, keyed, summed
from pdgrid.tables.rows.notes import drop_margins
from pdgrid.tables.sources.columns import Part, Watcher, gather
from pdgrid.tables.values import pd_and_ead, years
from pdgrid.tables.values.periods import UNREAD, one_snapshot_a_year, read_periods
from pdgrid.tables.values.text_columns import constant, distinct, each, recode
from pdgrid.tables.values.texts import grade_label, quote


def text_columns(layout: TableLayout) -> list[int]:
    """The columns that are gathered as text, in their order in a batch."""
    keys = chain(*layout.label_keys.values())
    return [*keys, *(column for group in layout.groups.values() for column in group.values())]


def gather_cells(
    reading: Reading,
    watchers: Sequence[Watcher] = (),
    thin: Callable[[Part], Part] = lambda part: part,
) -> pd.DataFrame:
    """All rows below the header. The `watchers` see each batch, with the obligors' column last."""
    columns = text_columns(reading.layout)
    tallied = reading.layout.shape == "obligors" and "obligors" not in reading.group
    keys = [column for found in reading.layout.keys.values() for column in found]
    cells = gather(
        reading.grid,
        reading.layout.header,
        columns,
        columns if tallied else keys,
        tallied=tallied,
        thin=thin,
        parsers=pd_and_ead.parsers(reading),
        watch=(reading.layout.keys["obligor_id"][0], watchers) if watchers else None,
    )
    return reading.need_rows(cells, NO_ROWS)


def without_notes(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    columns = [*chain(*reading.layout.label_keys.values()), *reading.layout.measure_columns]
    propose = None if reading.strict else partial(margins.notes_of, reading=reading)
    header, notes = reading.layout.header, reading.options.notes
    return drop_margins(cells, reading.grid, header, columns, notes, propose, reading)


def _with_years(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    if "year" not in records and "month" not in records:
        return records.assign(year=np.int16(NO_YEAR), moment=np.int16(0))
    both = "year" in records and "month" in records
    texts = records["year" if "year" in records else "month"]
    periods = read_periods(texts, reading.options, reading, exact=reading.layout.shape == "history")
    if "year" not in records:
        periods["year"][periods["year"] < 1000] = UNREAD
    statistic = each(texts, partial(reading.options.is_total, "statistic"))
    reading.leave_out(records[statistic], "statistics over the years", distinct(texts[statistic]))
    records = records.assign(written=texts, **periods)[~statistic]
    unread = (records["year"] == UNREAD) & (records["summed"] & AXES["year"] == 0)
    reading.refuse_rows(
        records[unread & (records["written"] != "")].drop_duplicates("row"),
        lambda record: f"{quote(record.written)} is no year",
        f"{years.ADVICE}; {NO_DATA}" if reading.strict else years.ADVICE,
    )
    _refuse_blank(records[unread & (records["written"] == "")], "year", reading)
    records = records[~unread].drop(columns="written")
    return _with_months(records, reading) if both else records


def _with_months(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    quarters = bool(reading.options.quarters)
    month = each(records["month"], lambda text: years.parse_month(text, quarters), np.int16)
    own_year = each(records["month"], lambda text: (years.parse_period(text) or [0])[0], np.int16)
    if ((own_year > 0) & (own_year != records["year"]) & (records["moment"] > 0)).any():
        names = (reading.headers[role] for role in ("month", "year"))
        reading.stop(
            "{!r} and {!r} hold different dates".format(*names),
            "name the one of the row with columns.year, and set columns.month to false",
        )
    unread = (month == 0) & (records["summed"] == 0)
    reading.refuse_rows(
        records[unread],
        lambda record: f"{quote(record.month)} is no month or quarter",
        "set columns.month = false to ignore the column",
    )
    return records.assign(moment=100 * month)[~unread]


def _with_labels(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Spell each rating in one way."""
    roles = [role for role in ("grade", "end_grade") if role in records]
    usual = {grade_label(name): grade_label(to) for name, to in reading.options.spellings.items()}
    if not reading.strict and reading.layout.shape != "matrix" and not reading.options.merge_grades:
        usual |= other_spellings(records, roles, reading)
    for role in roles if usual else ():
        records[role] = recode(records[role], lambda name: usual.get(name, name))
    return records


def _refuse_blank(records: pd.DataFrame, role: str, reading: Reading) -> None:
    advice = "fill it in, or set fill_down = true to repeat the one above"
    if role == "grade":
        advice = "fill it in, with NR for no rating"
    if reading.strict:
        advice += f"; {NO_DATA}"
    reading.refuse_rows(records.drop_duplicates("row"), lambda _: f"the {role} is blank", advice)


def read_records(reading: Reading, watchers: Sequence[Watcher] = ()) -> pd.DataFrame:
    cells = gather_cells(reading, watchers)
    cells = without_notes(cells, reading)
    return to_records(cells, reading)


def to_records(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The records whose keys can be read. The others are noted as problems."""
    cells = reading.need_rows(cells, NO_ROWS)
    if not reading.strict:
        margins.propose_totals(cells, reading)
        if reading.layout.keys.keys() >= {"year", "month"} and reading.options.quarters is None:
            reading.propose(quarters=is_quarter(reading.headers["month"]))
    records = _with_labels(keyed(cells, reading), reading)
    if "portfolio" in records and reading.options.portfolio_name:
        reading.refuse(["portfolio_name is for a table without a column of portfolios"])
    records["summed"] = summed(records, reading.options)
    records = _with_years(records, reading)
    for role, name in (("portfolio", reading.options.portfolio_name), ("grade", None)):
        if role not in records:
            records[role] = constant(name or UNNAMED, len(records))
        blank = (records[role] == "") & (records["summed"] == 0)
        _refuse_blank(records[blank], role, reading)
        records = records[~blank]
    return records


def one_date_a_year(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    return reading.need_rows(one_snapshot_a_year(records, ["portfolio"], reading.options, reading))
