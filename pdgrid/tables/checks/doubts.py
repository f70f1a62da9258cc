"""Signs that a book is misread: default rates that fall along the scale, and grades that end."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdgrid.tables.book import UNNAMED, Portfolio
from pdgrid.tables.grades.ordering import FileLabels, Order, by_labels
from pdgrid.tables.problems import Findings, listing

_STEEP = 2.0
"""The better half's default rate over the worse half's, from which a scale looks reversed."""
_SIGNIFICANT = 6.63
"""The 99% point of chi-squared with one degree of freedom."""


class Inversion(NamedTuple):
    portfolio: str
    better: str
    better_rate: float
    worse: str
    worse_rate: float


def inversions(portfolio: Portfolio) -> list[Inversion]:
    """Neighbouring grades of which the better has the higher rate. Empty grades are skipped."""
    obligors, defaults = portfolio.obligors.sum(axis=0), portfolio.defaults.sum(axis=0)
    filled = np.flatnonzero(obligors)
    rates = (defaults[filled] / obligors[filled]).tolist()
    grades = [portfolio.grades[index] for index in filled]
    return [
        Inversion(portfolio.name, grades[i], rates[i], grades[i + 1], rates[i + 1])
        for i in range(len(rates) - 1)
        if rates[i] > rates[i + 1]
    ]


def reversal(portfolio: Portfolio) -> tuple[float, float] | None:
    """The default rates of the better and the worse half of the grades, if they fall steeply.

    The fall must also pass a likelihood-ratio test, so that one stray default raises no alarm.
    """
    counts = np.array([portfolio.obligors.sum(axis=0), portfolio.defaults.sum(axis=0)])
    counts = counts[:, counts[0] > 0]
    half = counts.shape[1] // 2
    if half == 0:
        return None
    halves = [part.sum(axis=1).tolist() for part in (counts[:, :half], counts[:, -half:])]
    better, worse = (defaults / obligors for obligors, defaults in halves)
    if better <= _STEEP * worse:
        return None
    pooled = (halves[0][1] + halves[1][1]) / (halves[0][0] + halves[1][0])
    statistic = 2 * sum(d * math.log(d / (n * pooled)) for n, d in halves if d)
    return (better, worse) if statistic > _SIGNIFICANT else None


def ends_in_default(portfolio: Portfolio) -> bool:
    """Whether the worst grade alone has only defaulters, as a bucket of the defaulted would."""
    obligors, defaults = portfolio.obligors.sum(axis=0), portfolio.defaults.sum(axis=0)
    return bool(defaults[-1] == obligors[-1] >= 10 and defaults.sum() < obligors.sum())


def order_warnings(portfolios: Sequence[Portfolio]) -> list[str]:
    warnings = []
    if falling := [(p, rates) for p in portfolios if (rates := reversal(p))]:
        first, (better, worse) = falling[0]
        where = listing((p.name for p, _ in falling), 5)
        warnings.append(
            f"the grade order is probably reversed (portfolio {where}): default rates fall from "
            f"{better:.2%} in the half that starts with {first.grades[0]} to {worse:.2%} in the "
            f"half that ends with {first.grades[-1]}; list the grades best first in `grades`"
        )
    if ending := [p for p in portfolios if ends_in_default(p)]:
        warnings.append(
            f"every obligor of grade {ending[0].grades[-1]} defaults (portfolio "
            f"{listing((p.name for p in ending), 5)}); if it is the default bucket, add it to "
            "exclude_grades"
        )
    return warnings


def newest_year_warnings(portfolios: Sequence[Portfolio]) -> list[str]:
    lacking = [
        f"{p.grades[index]} in {p.years[-1]}"
        + ("" if p.name == UNNAMED else f" (portfolio {p.name})")
        for p in portfolios
        # After a single year, a gap stands out only if most grades do go on.
        if not p.present[-1].all() and (len(p.years) > 2 or p.present[-1].mean() > 0.5)
        for index in np.flatnonzero(p.present[:-1].all(axis=0) & ~p.present[-1])
    ]
    line = f"missing from the newest year only: grade {listing(lacking, 5)}; is the file complete?"
    return [line] if lacking else []


def warn_of_contradictions(
    orders: dict[str, Order], labels: FileLabels, findings: Findings
) -> None:
    """An agency's scale has one order, so a list or a column that departs from it is suspect."""
    for name, order in orders.items():
        evident = by_labels(frozenset(labels[name]))
        if evident and evident.source.endswith("scale") and evident.grades != order.grades:
            findings.warn(
                f"the grade order from {order.source} departs from {evident.source} "
                f"(portfolio {name})"
            )
            return
