"""Merge grades, and put each portfolio's in the order of `grades`."""

from collections import defaultdict
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from pdgrid.errors import suggest
from pdgrid.tables.book import UNNAMED
from pdgrid.tables.grades.scales import evident_order
from pdgrid.tables.problems import NO_DATA, listing, row_list
from pdgrid.tables.reading import Reading
from pdgrid.tables.sources.columns import first_rows, group_numbers
from pdgrid.tables.values.text_columns import distinct, recode
from pdgrid.tables.values.texts import grade_label, label, quote

NO_GRADE = "a label that means default belongs in default_values, and an exit in exit_values"
FileLabels = dict[str, set[tuple[str, str]]]
"""For each portfolio, the pairs of a label in the file and its merged grade."""


class Order(NamedTuple):
    grades: tuple[str, ...]
    source: str
    absent: tuple[str, ...] = ()
    """Grades that the job lists and the portfolio has no row for."""


def merge_grades(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Rename each grade to the coarser one that holds it. `fine` keeps the label in the file."""
    labels, merge = distinct(records["grade"]), reading.options.merge_grades
    if merge is None:
        return records.assign(fine=records["grade"])
    coarse = reading.options.merged(labels)
    if merge != "notches":
        members = {grade_label(name) for names in merge.values() for name in names}
        reading.refuse(
            [
                f"merge_grades: {name!r} is also a grade in the data"
                for name in sorted(set(map(grade_label, merge)).intersection(labels) - members)
            ],
            "list it among its own members to add it in, or in exclude_grades if it is a subtotal",
        )
    moved = [f"{name} into {coarse[name]}" for name in labels if coarse.get(name, name) != name]
    if moved:
        reading.remarks.append(f"Merged: {listing(moved, 12)}")
    else:
        reading.warn("merge_grades matches no grade in the data")
    merged = recode(records["grade"], lambda name: coarse.get(name, name))
    return records.assign(fine=records["grade"], grade=merged)


@lru_cache(maxsize=256)
def by_labels(pairs: frozenset[tuple[str, str]]) -> Order | None:
    """The evident order of (label in the file, merged grade) pairs."""
    coarse = dict(pairs)
    if fine := evident_order(coarse):
        grades = tuple(grade for grade, _ in groupby(coarse[name] for name in fine[0]))
        if len(grades) == len(set(grades)):
            return Order(grades, fine[1])
    merged = evident_order(set(coarse.values()))
    return Order(tuple(merged[0]), merged[1]) if merged else None


def _refuse_unlisted(
    records: pd.DataFrame, unlisted: dict[str, list[str]], reading: Reading
) -> None:
    if list(unlisted) == [UNNAMED]:
        reading.refuse(["`grades` is set, but the data has no grades"], "name columns.grade")
        return
    lines = []
    for grade, names in list(unlisted.items())[:100]:
        rows = records["row"][(records["grade"] == grade) & records["portfolio"].isin(names)]
        hint = suggest(grade, reading.options.listed_grades(names[0]) or ())
        lines.append(f"{row_list(rows)}: the grade {quote(grade)} is not in `grades` ({hint})")
    advice = f"add it there, or to exclude_grades to leave its rows out; {NO_GRADE}"
    reading.refuse(lines, f"{advice}; {NO_DATA}" if reading.strict else advice)


def labels_by_portfolio(records: pd.DataFrame) -> FileLabels:
    rows = records.iloc[first_rows(group_numbers([records["portfolio"], records["fine"]]))]
    labels = defaultdict(set)
    columns = (rows[name].tolist() for name in ("portfolio", "fine", "grade"))
    for name, fine, grade in zip(*columns, strict=True):
        labels[name].add((fine, grade))
    return dict(sorted(labels.items()))


def listed_orders(records: pd.DataFrame, labels: FileLabels, reading: Reading) -> dict[str, Order]:
    """The order of each portfolio that `grades` has a scale for. Under `strict`, all need one."""
    if isinstance(reading.options.grades, dict) and reading.alone:
        strangers = [name for name in reading.options.grades if label(name) not in labels]
        reading.refuse([f"grades: no portfolio {n!r}; {suggest(n, labels)}" for n in strangers])
    orders, unlisted = {}, defaultdict(list)
    for name, pairs in labels.items():
        used = {grade for _, grade in pairs}
        if (listed := reading.options.listed_grades(name)) is not None:
            for grade in sorted(used.difference(listed)):
                unlisted[grade].append(name)
            present = tuple(grade for grade in listed if grade in used)
            orders[name] = Order(present, "`grades`", tuple(g for g in listed if g not in used))
        elif reading.strict and used == {UNNAMED}:
            orders[name] = Order((UNNAMED,), "the only label")
        elif reading.strict:
            reading.stop(f"`grades` has no scale for the portfolio {name!r}", "add it there")
    _refuse_unlisted(records, unlisted, reading)
    return orders
