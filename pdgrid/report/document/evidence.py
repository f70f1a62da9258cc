"""Which calibrations' `log_evidence` can be compared.

It is the probability of the counts as a method sees them. Yearly counts are far less probable than
their sum, so only calibrations of the very same counts say anything about each other.
"""

import math
from collections.abc import Iterator, Sequence

from pdgrid.analysis.curve import Curve
from pdgrid.analysis.results import Results
from pdgrid.report.tables import Table, span


def evidence_tables(curves: Sequence[Curve], results: Results) -> Iterator[tuple[str, Table]]:
    """For each set of counts that several of these curves share: its words, and a table."""
    groups: dict[tuple[str, tuple[int, ...]], list[Curve]] = {}
    for curve in filter(_has_evidence, curves):
        years = results.years_of(curve)
        form = "yearly" if "factor_mean" in curve.overall | curve.graded else "summed"
        words = f"{form} counts" if len(years) > 1 else "counts"
        words += " of all grades together" if curve.pools_grades else " by grade"
        groups.setdefault(
            (words + f", {span(years)}" * bool(span(years)), tuple(years)), []
        ).append(curve)
    for (words, _), alike in groups.items():
        if len(alike) > 1:
            logs = [curve.number("log_evidence") for curve in alike]
            columns = {
                "calibration": [curve.label for curve in alike],
                "log evidence": [f"{log:.1f}" for log in logs],
                "against the best": [f"{log - max(logs):.1f}" for log in logs],
            }
            yield words, Table.of(columns)


def _has_evidence(curve: Curve) -> bool:
    """A prior that was fitted to the counts, or has no finite mass, gives none that compares."""
    settings = curve.settings
    priors = [settings.get("prior") or {}, *settings.get("priors", {}).values()]
    fitted = any(isinstance(prior.get("upper"), dict) for prior in priors)
    fitted |= "estimate" in (settings.get("asset_correlation"), settings.get("time_correlation"))
    improper = any(p.get("kind") == "conservative" and p.get("upper") in (None, 1) for p in priors)
    return math.isfinite(curve.number("log_evidence")) and not (fitted or improper)
