"""Whether the rows of obligors are what they seem: one each, with a flag that looks ahead."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from pdgrid.errors import counted
from pdgrid.tables.grades import buckets
from pdgrid.tables.layout import RATES_ALONE
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal.guesses import EARLIER, SNAPSHOT
from pdgrid.tables.proposal.names import is_issue_date
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.records import text_columns
from pdgrid.tables.sources.grid import Batch
from pdgrid.tables.values.flags import flag_value
from pdgrid.tables.values.numbers import is_number
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import clean, compact
from pdgrid.tables.values.years import parse_periods


class FlagRuns:
    """A flag that looks twelve months ahead is on for twelve months. A state's need not be."""

    def __init__(self, reading: Reading) -> None:
        columns, self._options = text_columns(reading.layout), reading.options
        self._flag = columns.index(reading.group["default_flag"])
        self._date = columns.index(reading.layout.keys["year"][0])
        self._flagged: list[list[pa.Array]] = []

    def watch(self, batch: Batch) -> None:
        flag = batch.columns[self._flag].dictionary_encode()
        texts = map(clean, flag.dictionary.to_pylist())
        on = np.array([flag_value(t) == 1 or self._options.means_default(t) for t in texts], bool)
        rows = np.flatnonzero(on[flag.indices.to_numpy()])
        self._flagged.append(
            [batch.columns[i].take(rows).cast(pa.string()) for i in (-1, self._date)]
        )

    def _share_of_states(self, months: np.ndarray) -> float:
        """Of the obligors whose flags can tell, the share flagged too long or too briefly."""
        names, dates = (
            pa.chunked_array(c).combine_chunks() for c in zip(*self._flagged, strict=True)
        )
        texts = dates.to_pandas().astype("category")
        periods = parse_periods(texts.cat.categories, self._options.day_first)
        month = {text: 12 * date.year + (date.month or 12) for text, date in periods.items()}
        time = pd.Series(each(texts, lambda text: month.get(text, np.nan), float))
        obligor = names.dictionary_encode().indices.to_numpy()
        runs = time.groupby(obligor).agg(["min", "max", "size"])
        step = min(np.diff(months).min(), 12)
        length, ended = runs["max"] - runs["min"] + step, runs["max"] < months[-1]
        long = (length > 12) & (runs["size"] * step >= length)
        brief = (length < 12) & (runs["min"] > months[0]) & ended
        odd = int((long | brief).sum())
        return odd / max((long | ended).sum(), 3)  # One obligor may well default twice.

    def check(self, records: pd.DataFrame, recur: Callable[[], bool], reading: Reading) -> None:
        rows, headers = records[records["summed"] == 0], reading.headers
        month = 12 * rows["year"].astype(int) + (rows["moment"] // 100).replace(0, 12)
        months, name = np.unique(month), headers["default_flag"]
        if len(months) < 2 or not rows["defaults"].any() or is_issue_date(headers["year"]):
            return
        several = len(months) > rows["year"].nunique()
        if several and not recur():
            return
        sums = rows.groupby(month)[["obligors", "defaults"]].sum().to_numpy()
        expected = sums[0, 0] * sums[1:, 1].sum() / sums[1:, 0].sum()
        starts_clean = sums[0, 1] == 0 and expected >= 3
        of_snapshots = SNAPSHOT.fullmatch(compact(headers["year"]))
        by_name = of_snapshots or re.search("stat|^in", compact(name))
        share = 0 if "month" in headers else self._share_of_states(months)
        kind = "events" if (rows["moment"] % 100).between(2, 24).mean() > 0.5 else "snapshots"
        line = f"{name!r} may be the state at the row's date, not a default in the year after it"
        advice = (
            f'set history = "{kind}" if it is the state, or shape = "obligors" if it looks ahead'
        )
        unchosen = several and not self._options.snapshot_month
        if share >= 0.5 or (starts_clean and by_name) or unchosen:
            if several and share < 0.5:
                advice += ", and then snapshot_month to keep one date a year"
            reading.stop(line, advice)
        elif starts_clean or share >= 0.2:
            reading.warn(f"{line}; {advice}")


def are_loans(
    records: pd.DataFrame, name: str, several: bool, recur: bool, reading: Reading
) -> bool:
    """Several dates in a year are snapshots if obligors recur, and otherwise dates of issue."""
    if several and "default_flag" not in records and not reading.options.snapshot_month:
        reading.stop(
            f"{name!r} has several dates in a year, so a row may not span twelve months",
            'set history = "events" if each row is a change of rating, or else give each its year',
        )
    if loans := is_issue_date(name) or not recur:
        reading.declared["shape"] = "loans"
    return loans


def check_default_grade(records: pd.DataFrame, reading: Reading) -> None:
    """The flag must look ahead from a performing grade."""
    flagged, name = records["default_flag"] == 1, reading.headers["default_flag"]
    in_default = records["kind"] == buckets.DEFAULTED
    start = rf"{EARLIER}|start|begin|initial|opening"
    ratings = [n for n in reading.unused if re.search("rating|grade|rtg", compact(n))]
    earlier = [n for n in ratings if re.search(start, compact(n))]
    followed = "obligor_id" in reading.layout.keys and records["year"].nunique() > 1
    if earlier or (followed and records["defaults"].sum() > 1):
        # A default grade may have any label. Nobody in it is without the flag.
        performing = {*distinct(records["grade"][~flagged]), *reading.options.named_grades()}
        in_default |= records["graded"] & ~records["grade"].isin(performing)
    if (flagged & in_default).any() and not (flagged & records["graded"] & ~in_default).any():
        labels = distinct(records["grade"][flagged & in_default])
        advice = (
            'if the flag is the state at the row\'s date, set history = "snapshots", which needs '
            f"an obligor and a date in each row; if no performing obligor defaulted, add "
            f"{labels[0]!r} to exclude_grades; if it is a performing grade, list it in `grades`"
        )
        if earlier:
            advice = f"set columns.grade = {earlier[0]!r} if that is the rating at the year's start"
        line = f"every default in {name!r} is on a row rated {listing(labels)}, so no grade has one"
        reading.refuse([line], advice)


def check_one_each(records: pd.DataFrame, reading: Reading) -> None:
    """Each row was taken for one obligor, which the table must bear out."""
    keys = [key for key in ("portfolio", "year", "grade", "end_grade") if key in records]
    name, body = reading.headers.get("default_flag", ""), reading.top_rows
    whole = [i for i in reading.layout.unused_columns if all(is_number(r[i] or "0") for r in body)]
    if "obligor_id" not in reading.layout.keys:
        distinct_rows = records.groupby([*keys, "default_flag"], observed=True)["obligors"].sum()
        alone = distinct_rows.max() == 1 and records["default_flag"].notna().all()
        if whole and alone and "obligors" not in reading.options.columns:
            other = reading.names[whole[0]]
            if re.search("prob|pct|percent|share", compact(other)):
                reading.stop(f"{other!r} holds shares. {RATES_ALONE}", "give numbers of obligors")
            reading.refuse(
                [f"no two rows are alike, so {other!r} may say how many obligors each stands for"],
                f"set columns.obligors = {other!r} if it does, or to false if each row is one",
            )
        reading.warn(
            f"each of {counted(int(records['obligors'].sum()), 'row')} was counted as one obligor; "
            "without an obligor_id column, repeats cannot be found"
        )
    largest = records.groupby(keys, observed=True)["obligors"].sum().max()
    told = reading.named("default_flag") or reading.options.default_values or "end_grade" in records
    if largest <= 1 and name and not told and "flag" not in name.casefold():
        reading.refuse(
            ["no column of obligors, and no grade has more than one row in a year"],
            f"name it with columns.obligors, or set columns.default_flag = {name!r} if each row "
            "is one obligor",
        )
    for role in ("year", "grade"):
        if role not in (*reading.layout.keys, *reading.options.columns) and reading.unused:
            reading.warn(
                f"no column was taken for the {role}, so all {role}s are pooled; "
                f"name one with columns.{role}, or set it to false"
            )
