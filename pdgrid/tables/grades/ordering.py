"""Merge grades, and put each portfolio's in order: by `grades`, an order column, or the labels."""

from collections import defaultdict
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdgrid.errors import suggest
from pdgrid.tables.book import UNNAMED
from pdgrid.tables.grades.scales import evident_order, is_agency_only
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, listing, row_list
from pdgrid.tables.sources.columns import first_rows, group_numbers
from pdgrid.tables.values import numbers
from pdgrid.tables.values.texts import distinct, each, grade_label, label, quote, recode

_MEAN_PDS = "the grades' mean PDs"
_NO_GRADE = "a label that means default belongs in default_values, and an exit in exit_values"


class Order(NamedTuple):
    grades: tuple[str, ...]
    source: str
    absent: tuple[str, ...] = ()
    """Grades that the job lists and the portfolio has no row for."""


def merge_grades(records: pd.DataFrame, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    """Rename each grade to the coarser one that holds it. `fine` keeps the label in the file."""
    labels, merge = distinct(records["grade"]), options.merge_grades
    if merge is None:
        return records.assign(fine=records["grade"])
    coarse = options.merged(labels)
    if merge != "notches":
        members = {grade_label(name) for names in merge.values() for name in names}
        findings.refuse(
            [
                f"merge_grades: {name!r} is also a grade in the data"
                for name in sorted(set(map(grade_label, merge)).intersection(labels) - members)
            ],
            "list it among its own members to add it in, or in exclude_grades if it is a subtotal",
        )
    moved = [f"{name} into {coarse[name]}" for name in labels if coarse.get(name, name) != name]
    if moved:
        findings.remarks.append(f"Merged: {listing(moved, 12)}")
    else:
        findings.warnings.append("merge_grades matches no grade in the data")
    merged = recode(records["grade"], lambda name: coarse.get(name, name))
    return records.assign(fine=records["grade"], grade=merged)


@lru_cache(maxsize=256)
def _by_labels(pairs: frozenset[tuple[str, str]]) -> Order | None:
    """The evident order of (label in the file, merged grade) pairs."""
    coarse = dict(pairs)
    if fine := evident_order(coarse):
        grades = tuple(grade for grade, _ in groupby(coarse[name] for name in fine[0]))
        if len(grades) == len(set(grades)):
            return Order(grades, fine[1])
    merged = evident_order(set(coarse.values()))
    return Order(tuple(merged[0]), merged[1]) if merged else None


def _mean_pds(records: pd.DataFrame) -> dict[str, pd.Series]:
    """Each portfolio's grades with their mean PDs, ascending, from the PDs that can be read."""
    if "pd" not in records:
        return {}
    rows = records[records["counted"] & records["pd"].between(0, 100, "neither")]
    sums = rows[["obligors"]].assign(expected=rows["pd"] * rows["obligors"])
    sums = sums.groupby([rows["portfolio"], rows["grade"]], observed=True).sum()
    means = (sums["expected"] / sums["obligors"]).round(12).dropna().sort_values()
    return {name: own.droplevel(0) for name, own in means.groupby(level=0, observed=True)}


def _checked_by_pd(order: Order | None, means: pd.Series | None, grades: set[str]) -> Order | None:
    """The PDs order labels that show no scale, and turn round numbers that run against them."""
    if means is None or means.nunique() < max(len(means), 2) or any(map(is_agency_only, grades)):
        return order
    if order:
        against = np.corrcoef([order.grades.index(g) for g in means.index], range(len(means)))[0, 1]
        return Order(order.grades[::-1], _MEAN_PDS) if against < -0.8 else order
    if len(means) < len(grades) or means.max() >= 1:
        return None
    # Labels that are a known scale but for one are more likely to hold a mistake.
    if len({name.casefold().rstrip(".") for name in grades}) < len(grades) or (
        len(grades) > 2 and any(evident_order(grades - {name}) for name in grades)
    ):
        return None
    return Order(tuple(means.index), _MEAN_PDS)


def _ranks(records: pd.DataFrame, findings: Findings) -> dict[str, dict[str, float]]:
    """Each portfolio's merged grades with their place in the order column."""
    mark, _ = numbers.decimal_mark(distinct(records["order"]), ".")
    rows = records.assign(rank=each(records["order"], lambda t: numbers.to_float(t, mark), float))
    advice = "give each grade one number, 1 for the best, or set columns.order = false"
    unread = rows["rank"].isna()
    findings.refuse_rows(rows[unread], lambda r: f"the order {quote(r.order)} is no number", advice)
    rows = rows[~unread].drop_duplicates(["portfolio", "fine", "rank"])
    varying = rows.duplicated(["portfolio", "fine"])
    findings.refuse_rows(
        rows[varying], lambda r: f"grade {r.fine!r} has another order than in a row above", advice
    )
    rows = rows[~varying].drop_duplicates(["portfolio", "grade", "rank"])
    findings.refuse_rows(
        rows[rows.duplicated(["portfolio", "rank"])],
        lambda r: f"grade {r.fine!r} shares the order {r.rank:g} with another grade",
        advice,
    )
    ranks: dict[str, dict[str, float]] = defaultdict(dict)
    for name, grade, rank in rows[["portfolio", "grade", "rank"]].itertuples(index=False):
        ranks[name][grade] = min(rank, ranks[name].get(grade, rank))
    return ranks


def _refuse_unlisted(
    records: pd.DataFrame, unlisted: dict[str, list[str]], options: ReadOptions, findings: Findings
) -> None:
    if list(unlisted) == [UNNAMED]:
        findings.refuse(["`grades` is set, but the data has no grades"], "name columns.grade")
        return
    lines = []
    for grade, names in list(unlisted.items())[:100]:
        rows = records["row"][(records["grade"] == grade) & records["portfolio"].isin(names)]
        hint = suggest(grade, options.listed_grades(names[0]) or ())
        lines.append(f"{row_list(rows)}: the grade {quote(grade)} is not in `grades` ({hint})")
    findings.refuse(lines, f"add it there, or to exclude_grades to leave its rows out; {_NO_GRADE}")


def _refuse_unordered(
    records: pd.DataFrame, unordered: dict[tuple[str, ...], str], findings: Findings
) -> None:
    lines = []
    for grades, name in list(unordered.items())[:100]:
        line = f"the grades {listing(map(quote, grades), 30)} have no evident order"
        if records["portfolio"].nunique() > 1:
            line += f" (portfolio {name!r})"
        odd = [g for g in grades if 3 < len(grades) < 40 and evident_order(set(grades) - {g})]
        for grade in odd[:2]:
            rows = records["row"][(records["grade"] == grade) & (records["portfolio"] == name)]
            line += f"; {quote(grade)} in {row_list(rows, 3)} does not fit"
        lines.append(line)
        sums = records[records["portfolio"] == name].groupby("grade", observed=True)
        rates = sums["defaults"].sum() / sums["obligors"].sum()
        findings.choices.append({"grades": rates.sort_values(kind="stable").index.tolist()})
    advice = "list them from best to worst in `grades`, or add an `order` column"
    findings.refuse(lines, f"{advice}; {_NO_GRADE}" if "to" in records else advice)


def _labels_by_portfolio(records: pd.DataFrame) -> dict[str, set[tuple[str, str]]]:
    rows = records.iloc[first_rows(group_numbers([records["portfolio"], records["fine"]]))]
    labels = defaultdict(set)
    columns = (rows[name].tolist() for name in ("portfolio", "fine", "grade"))
    for name, fine, grade in zip(*columns, strict=True):
        labels[name].add((fine, grade))
    return dict(sorted(labels.items()))


def _warn_of_contradictions(
    orders: dict[str, Order], labels: dict[str, set[tuple[str, str]]], findings: Findings
) -> None:
    """An agency's scale has one order, so a list or a column that departs from it is suspect."""
    for name, order in orders.items():
        evident = _by_labels(frozenset(labels[name]))
        if evident and evident.source.endswith("scale") and evident.grades != order.grades:
            findings.warnings.append(
                f"the grade order from {order.source} departs from {evident.source} "
                f"(portfolio {name})"
            )
            return


def order_grades(
    records: pd.DataFrame, options: ReadOptions, findings: Findings
) -> dict[str, Order]:
    """The order of each portfolio's grades. It never depends on the order of the rows."""
    labels = _labels_by_portfolio(records)
    if isinstance(options.grades, dict) and findings.alone:
        strangers = [name for name in options.grades if label(name) not in labels]
        findings.refuse([f"grades: no portfolio {n!r}; {suggest(n, labels)}" for n in strangers])
    lists = {name: options.listed_grades(name) for name in labels}
    ranks = {}
    if "order" in records:
        free = [name for name, listed in lists.items() if listed is None]
        ranks = _ranks(records[np.asarray(records["portfolio"].isin(free))], findings)
    means = {} if options.strict else _mean_pds(records)
    orders, unlisted, unordered = {}, defaultdict(list), dict[tuple[str, ...], str]()
    for name, pairs in labels.items():
        used = {grade for _, grade in pairs}
        if (listed := lists[name]) is not None:
            for grade in sorted(used.difference(listed)):
                unlisted[grade].append(name)
            present = tuple(grade for grade in listed if grade in used)
            orders[name] = Order(present, "`grades`", tuple(g for g in listed if g not in used))
        elif "order" in records and not options.strict:
            rank = ranks.get(name, {})
            orders[name] = Order(tuple(sorted(rank, key=rank.__getitem__)), "the order column")
        elif options.strict and used != {UNNAMED}:
            findings.stop(f"`grades` has no scale for the portfolio {name!r}", "add it there")
        elif order := _checked_by_pd(_by_labels(frozenset(pairs)), means.get(name), used):
            orders[name] = order
        else:
            unordered.setdefault(tuple(sorted(used)), name)
    _refuse_unlisted(records, unlisted, options, findings)
    _refuse_unordered(records, unordered, findings)
    _warn_of_contradictions(orders, labels, findings)
    if by_pd := [order.grades for order in orders.values() if order.source == _MEAN_PDS]:
        findings.warnings.append(
            f"the grade order is taken from {_MEAN_PDS}: {listing(by_pd[0], 30)}; `grades` "
            f"confirms it"
        )
    return orders
