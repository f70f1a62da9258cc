"""From a grid and its layout to records: one for each row, or each cell group of a wide table.

A record has `row`, the keys `portfolio`, `year`, `moment` and `grade`, and its measures still as
text. `summed` has a bit set for each key that the record is a total over.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from pdgrid.tables import limits
from pdgrid.tables.book import NO_YEAR, UNNAMED
from pdgrid.tables.grades.scales import NAMED_TOTAL, TOTAL, looks_like_grade
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.proposal.labels import other_spellings
from pdgrid.tables.rows.notes import drop_margins, is_no_note
from pdgrid.tables.sources.columns import (
    Part,
    Watcher,
    first_rows,
    gather,
    group_numbers,
    in_portfolio,
)
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import pd_and_ead, years
from pdgrid.tables.values.numbers import is_number
from pdgrid.tables.values.periods import UNREAD, read_periods
from pdgrid.tables.values.texts import (
    MERGED,
    column_of,
    constant,
    distinct,
    each,
    grade_label,
    label,
    quote,
    recode,
)

AXES = {"portfolio": 1, "year": 2, "grade": 4}
"""The bits of `summed`."""
_STATISTIC = re.compile(
    r"(?:weighted )?(?:average|avg\.?|mean)|median|min(?:imum)?|max(?:imum)?|standard deviation",
    re.IGNORECASE,
)


def _is_total(text: str) -> bool:
    return bool(TOTAL.fullmatch(text.rstrip(":*")) or NAMED_TOTAL.fullmatch(text))


def text_columns(layout: TableLayout) -> list[int]:
    """The columns that are gathered as text, in their order in a batch."""
    keys = (c for role, columns in layout.keys.items() for c in columns if role != "obligor_id")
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
    return _need_cells(cells, findings)


def _need_cells(cells: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    if cells.empty:
        findings.refuse([] if findings.problems else ["there are no rows of data below the header"])
        findings.raise_problems()
    return cells


def without_notes(
    cells: pd.DataFrame, grid: Grid, layout: TableLayout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    named = options.named_grades()
    likely: dict[str, Callable[[str], bool]] = {
        "year": lambda text: years.parse_period(text) is not None,
        "grade": lambda text: grade_label(text) in named or looks_like_grade(grade_label(text)),
        "order": is_number,
    }
    keys = {
        column: likely.get(role, lambda _: False)
        for role, columns in layout.keys.items()
        for column in columns
        if role != "obligor_id"
    }
    measures, is_value = layout.measure_columns, is_number
    if layout.shape == "matrix":
        measures = list(layout.first_group.values())
    elif layout.shape == "history" and layout.across:
        measures, is_value = [group["grade"] for group in layout.groups.values()], is_no_note
    elif layout.shape in ("obligors", "history"):
        # A row's outcome may be any word. It is in the rightmost column, and a note is not.
        flags = measures if layout.shape == "obligors" else []
        measures, is_value = flags or [max(keys)], is_no_note
    return drop_margins(cells, grid, layout.header, keys, measures, is_value, findings)


def _fill_down(column: pd.Series, blanks_too: np.ndarray) -> pd.Series:
    """Give a merged cell, and a blank one where `blanks_too`, the label above it."""
    gaps = (column == MERGED) | ((column == "") & blanks_too)
    return column.mask(gaps).ffill().fillna(column) if gaps.any() else column


def _joined(parts: list[pd.Series]) -> pd.Categorical:
    """One portfolio name from several columns. It is blank, or a total, if any part is."""
    groups = group_numbers(parts)
    names = zip(*(part.iloc[first_rows(groups)].map(label) for part in parts), strict=True)
    return column_of(
        [
            "Total" if any(map(TOTAL.fullmatch, n)) else " / ".join(n) if all(n) else ""
            for n in names
        ],
        groups,
    )


def _key_texts(cells: pd.DataFrame, layout: TableLayout, options: ReadOptions) -> pd.DataFrame:
    roles = {role: columns for role, columns in layout.keys.items() if role != "obligor_id"}
    fill = np.full(len(cells), options.fill_down)
    if options.fill_down:
        # In a total's row, a blank key means all of them.
        fill &= ~np.any([each(cells[c], _is_total) for cs in roles.values() for c in cs], axis=0)
    texts = cells[
        [name for name in ("row", "weight", "place", "pd", "ead") if name in cells]
    ].copy()
    for role, columns in roles.items():
        parts = [
            cells[column]
            if "weight" in cells
            else _fill_down(cells[column], fill & (role in ("portfolio", "year")))
            for column in columns
        ]
        texts[role] = parts[0] if len(parts) == 1 else _joined(parts)
    return texts


def _stack(
    texts: pd.DataFrame, cells: pd.DataFrame, layout: TableLayout, source: str
) -> pd.DataFrame:
    """Put the measures beside the keys, one group of a wide table below the other."""
    groups = layout.groups
    if layout.across:
        size = len(texts) * len(groups)
        limits.enforce(source, size, limits.TABLE_ROWS, "rows of counts", "split the file")
        under = column_of(list(groups), np.repeat(np.arange(len(groups)), len(texts)))
        texts = texts.iloc[np.tile(np.arange(len(texts)), len(groups))]
        texts = texts.assign(**{layout.across: under, "under": under})
    blank = constant("", len(cells))
    measures = {
        f"{role}_text": union_categoricals([cells.get(g.get(role), blank) for g in groups.values()])
        for role in dict.fromkeys(role for group in groups.values() for role in group)
    }
    return texts.assign(**measures).reset_index(drop=True)


def _summed(texts: pd.DataFrame, options: ReadOptions) -> np.ndarray:
    """The keys that each record is a total over: those that say so, and then the blank ones too."""
    never = np.zeros(len(texts), bool)
    blank, said = (
        {axis: each(texts[axis], rule) if axis in texts else never for axis in AXES}
        for rule in (lambda text: not label(text), _is_total)
    )
    if said["grade"].any():
        # With no grades beside it, `all` or `Total` is its portfolio's one grade.
        graded = ~said["grade"] & ~blank["grade"]
        nameless = (said["portfolio"] | blank["portfolio"]) & graded.any()
        said["grade"] &= in_portfolio(texts, graded) | nameless
        said["grade"] &= ~texts["grade"].isin(options.named_grades()).to_numpy()
    if said["portfolio"].any():
        # `All` and `Total Return` are portfolios if they have years and grades of their own.
        own = in_portfolio(texts, ~(blank["year"] | said["year"] | blank["grade"] | said["grade"]))
        bare = each(texts["portfolio"], lambda t: TOTAL.fullmatch(t) and t[:3].lower() != "all")
        said["portfolio"] &= (bare | ~own) & ~said["portfolio"].all()
    total = np.any(list(said.values()), axis=0)
    bits = [bit * (said[axis] | (total & blank[axis])) for axis, bit in AXES.items()]
    return np.asarray(sum(bits), np.int8)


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
    statistic = each(texts, lambda text: bool(_STATISTIC.fullmatch(text)))
    findings.leave_out(records[statistic], "statistics over the years", distinct(texts[statistic]))
    records = records.assign(written=texts, **periods)[~statistic]
    unread = (records["year"] == UNREAD) & (records["summed"] & AXES["year"] == 0)
    findings.refuse_rows(
        records[unread & (records["written"] != "")].drop_duplicates("row"),
        lambda record: f"{quote(record.written)} is no year",
        years.ADVICE,
    )
    _refuse_blank(records[unread & (records["written"] == "")], "year", findings)
    records = records[~unread].drop(columns="written")
    return _with_months(records, layout, findings) if both else records


def _with_months(records: pd.DataFrame, layout: TableLayout, findings: Findings) -> pd.DataFrame:
    quarterly = "q" in layout.names[layout.keys["month"][0]].casefold()
    month = each(records["month"], lambda text: years.parse_month(text, quarterly), np.int16)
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
    records = records.assign(**{role: recode(records[role], grade_label) for role in roles})
    usual = {grade_label(name): grade_label(to) for name, to in options.spellings.items()}
    if not options.strict and layout.shape != "matrix" and not options.merge_grades:
        usual |= other_spellings(records, roles, layout.shape == "history", options, findings)
    for role in roles if usual else ():
        records[role] = recode(records[role], lambda name: usual.get(name, name))
    return records


def _refuse_blank(records: pd.DataFrame, role: str, findings: Findings) -> None:
    advice = "fill it in" + (
        ", with NR for no rating"
        if role == "grade"
        else ", or set fill_down = true to repeat the one above"
    )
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
    return to_records(cells, layout, grid.name, options, findings)


def to_records(
    cells: pd.DataFrame, layout: TableLayout, source: str, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """The records whose keys can be read. The others are noted as problems."""
    cells = _need_cells(cells, findings)
    records = _stack(_key_texts(cells, layout, options), cells, layout, source)
    if "grade_text" in records:  # Ratings with the years across. A blank is no record.
        records = records[records["grade_text"] != ""].rename(columns={"grade_text": "grade"})
    if "portfolio" in records:
        records["portfolio"] = recode(records["portfolio"], label)
        if options.portfolio_name:
            findings.refuse(["portfolio_name is for a table without a column of portfolios"])
    records = _with_labels(records, layout, options, findings)
    records["summed"] = _summed(records, options)
    records = _with_years(records, layout, options, findings)
    for role, name in (("portfolio", options.portfolio_name), ("grade", None)):
        if role not in records:
            records[role] = constant(name or UNNAMED, len(records))
        blank = (records[role] == "") & (records["summed"] == 0)
        _refuse_blank(records[blank], role, findings)
        records = records[~blank]
    return records
