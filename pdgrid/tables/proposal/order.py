"""The order of grades that the job does not list: by an order column, the labels or the PDs."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pdgrid.tables.checks.row_keys import check_spellings
from pdgrid.tables.grades.ordering import NO_GRADE, FileLabels, Order, by_labels
from pdgrid.tables.grades.scales import evident_order, is_agency_only
from pdgrid.tables.problems import Findings, listing, row_list
from pdgrid.tables.proposal import marks
from pdgrid.tables.values import numbers
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import quote

_MEAN_PDS = "the grades' mean PDs"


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
    mark, _ = marks.decimal_mark(distinct(records["order"]), ".")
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
    findings.refuse(lines, f"{advice}; {NO_GRADE}" if "to" in records else advice)


def likely_orders(
    records: pd.DataFrame, labels: FileLabels, findings: Findings
) -> dict[str, Order]:
    """The orders of the portfolios in `labels`. They never depend on the order of the rows."""
    if "order" in records:
        ranks = _ranks(records[np.asarray(records["portfolio"].isin(labels))], findings)
        ranked = {name: sorted(ranks[name], key=ranks[name].__getitem__) for name in labels}
        return {name: Order(tuple(own), "the order column") for name, own in ranked.items()}
    means, orders, unordered = _mean_pds(records), {}, dict[tuple[str, ...], str]()
    for name, pairs in labels.items():
        used = {grade for _, grade in pairs}
        if order := _checked_by_pd(by_labels(frozenset(pairs)), means.get(name), used):
            orders[name] = order
        else:
            unordered.setdefault(tuple(sorted(used)), name)
    if unordered:
        check_spellings(records[records["portfolio"].isin(unordered.values())], "grade", findings)
    _refuse_unordered(records, unordered, findings)
    if by_pd := [listing(o.grades, 30) for o in orders.values() if o.source == _MEAN_PDS]:
        line = f"the grade order is taken from {_MEAN_PDS}: {by_pd[0]}; `grades` confirms it"
        findings.warn(line)
    return orders
