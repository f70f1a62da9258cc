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
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import NO_DATA, Findings
from pdgrid.tables.proposal import margins
from pdgrid.tables.proposal.labels import other_spellings
from pdgrid.tables.proposal.names import is_quarter
from pdgrid.tables.rows.keys import AXES, keyed, summed
from pdgrid.tables.rows.notes import drop_margins
from pdgrid.tables.sources.columns import Part, Watcher, gather
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import pd_and_ead, years
from pdgrid.tables.values.periods import UNREAD, read_periods
from pdgrid.tables.values.texts import constant, distinct, each, grade_label, quote, recode


def text_columns(layout: TableLayout) -> list[int]:
    """The columns that are gathered as text, in their order in a batch."""
    keys = chain(*layout.label_keys.values())
    return [*keys, *(column for group in layout.groups.values() for column in group.values())]


def gather_cells(
    grid: Grid,
    layout: TableLayout,
    options: ReadOptions,
    findings: Findings,
    watchers: Sequence[Watcher] = (),
    thin: Callable[[Part], Part] = lambda part: part,
) -> pd.DataFrame:
    """All rows below the header. The `watchers` see each batch, with the obligors' column last."""
    columns = text_columns(layout)
    tallied = layout.shape == "obligors" and "obligors" not in layout.first_group
    keys = [column for found in layout.keys.values() for column in found]
    cells = gather(
        grid,
        layout.header,
        columns,
        columns if tallied else keys,
        tallied=tallied,
        thin=thin,
        parsers=pd_and_ead.parsers(grid, layout, options, findings),
        watch=(layout.keys["obligor_id"][0], watchers) if watchers else None,
    )
    return need_cells(cells, findings)


def need_cells(cells: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    if cells.empty:
        findings.refuse([] if findings.problems else ["there are no rows of data below the header"])
        findings.raise_problems()
    return cells


def without_notes(
    cells: pd.DataFrame, grid: Grid, layout: TableLayout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    columns = [*chain(*layout.label_keys.values()), *layout.measure_columns]
    guess = partial(margins.notes_of, layout=layout, options=options, findings=findings)
    propose = None if options.strict else guess
    return drop_margins(cells, grid, layout.header, columns, options.notes, propose, findings)


def _with_years(
    records: pd.DataFrame, layout: TableLayout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    if "year" not in records and "month" not in records:
        return records.assign(year=np.int16(NO_YEAR), moment=np.int16(0))
    both = "year" in records and "month" in records
    texts = records["year" if "year" in records else "month"]
    periods = read_periods(texts, options, findings, exact=layout.shape == "history")
    if "year" not in records:
        periods["year"][periods["year"] < 1000] = UNREAD
    statistic = each(texts, partial(options.is_total, "statistic"))
    findings.leave_out(records[statistic], "statistics over the years", distinct(texts[statistic]))
    records = records.assign(written=texts, **periods)[~statistic]
    unread = (records["year"] == UNREAD) & (records["summed"] & AXES["year"] == 0)
    findings.refuse_rows(
        records[unread & (records["written"] != "")].drop_duplicates("row"),
        lambda record: f"{quote(record.written)} is no year",
        f"{years.ADVICE}; {NO_DATA}" if options.strict else years.ADVICE,
    )
    _refuse_blank(records[unread & (records["written"] == "")], "year", options, findings)
    records = records[~unread].drop(columns="written")
    return _with_months(records, layout, options, findings) if both else records


def _with_months(
    records: pd.DataFrame, layout: TableLayout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    month = each(records["month"], lambda t: years.parse_month(t, bool(options.quarters)), np.int16)
    own_year = each(records["month"], lambda text: (years.parse_period(text) or [0])[0], np.int16)
    if ((own_year > 0) & (own_year != records["year"]) & (records["moment"] > 0)).any():
        names = (layout.described()[role] for role in ("month", "year"))
        findings.stop(
            "{!r} and {!r} hold different dates".format(*names),
            "name the one of the row with columns.year, and set columns.month to false",
        )
    unread = (month == 0) & (records["summed"] == 0)
    findings.refuse_rows(
        records[unread],
        lambda record: f"{quote(record.month)} is no month or quarter",
        "set columns.month = false to ignore the column",
    )
    return records.assign(moment=100 * month)[~unread]


def _with_labels(
    records: pd.DataFrame, layout: TableLayout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """Spell each rating in one way."""
    roles = [role for role in ("grade", "end_grade") if role in records]
    usual = {grade_label(name): grade_label(to) for name, to in options.spellings.items()}
    if not options.strict and layout.shape != "matrix" and not options.merge_grades:
        usual |= other_spellings(records, roles, layout.shape == "history", options, findings)
    for role in roles if usual else ():
        records[role] = recode(records[role], lambda name: usual.get(name, name))
    return records


def _refuse_blank(
    records: pd.DataFrame, role: str, options: ReadOptions, findings: Findings
) -> None:
    advice = "fill it in, or set fill_down = true to repeat the one above"
    if role == "grade":
        advice = "fill it in, with NR for no rating"
    if options.strict:
        advice += f"; {NO_DATA}"
    findings.refuse_rows(records.drop_duplicates("row"), lambda _: f"the {role} is blank", advice)


def read_records(
    grid: Grid,
    layout: TableLayout,
    options: ReadOptions,
    findings: Findings,
    watchers: Sequence[Watcher] = (),
) -> pd.DataFrame:
    cells = gather_cells(grid, layout, options, findings, watchers)
    cells = without_notes(cells, grid, layout, options, findings)
    return to_records(cells, layout, options, findings)


def to_records(
    cells: pd.DataFrame, layout: TableLayout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """The records whose keys can be read. The others are noted as problems."""
    cells = need_cells(cells, findings)
    if not options.strict:
        options = margins.with_totals(cells, layout, options, findings)
        if layout.keys.keys() >= {"year", "month"} and options.quarters is None:
            options = findings.propose(options, quarters=is_quarter(layout.described()["month"]))
    records = _with_labels(keyed(cells, layout, options, findings), layout, options, findings)
    if "portfolio" in records and options.portfolio_name:
        findings.refuse(["portfolio_name is for a table without a column of portfolios"])
    records["summed"] = summed(records, options)
    records = _with_years(records, layout, options, findings)
    for role, name in (("portfolio", options.portfolio_name), ("grade", None)):
        if role not in records:
            records[role] = constant(name or UNNAMED, len(records))
        blank = (records[role] == "") & (records["summed"] == 0)
        _refuse_blank(records[blank], role, options, findings)
        records = records[~blank]
    return records
