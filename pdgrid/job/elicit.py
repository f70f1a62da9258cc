"""From an expert's statements to a prior for a job, with what to show the expert."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.special import ndtri

from pdgrid.errors import InputError
from pdgrid.job.loading import describe
from pdgrid.models.elicitation import Comparison, Statements, compare, fit_beta
from pdgrid.models.expert import binomial_cdf, prior_points
from pdgrid.numerics.priors import Piece, Prior


@dataclass(frozen=True)
class Elicited:
    """A Beta(alpha, beta) on [lower, upper], and each statement beside what it gives."""

    alpha: float
    beta: float
    lower: float
    upper: float
    comparisons: list[Comparison]

    @property
    def prior(self) -> dict[str, Any]:
        """The value for a calibration's `prior`."""
        shapes = {name: getattr(self, name) for name in ("alpha", "beta", "lower", "upper")}
        return {"kind": "beta"} | shapes

    def toml(self) -> str:
        numbers = ", ".join(f"{key} = {value:.8g}" for key, value in list(self.prior.items())[1:])
        return f'prior = {{kind = "beta", {numbers}}}'

    def expected_defaults(self, obligors: int) -> float:
        share = self.alpha / (self.alpha + self.beta)
        return obligors * (self.lower + share * (self.upper - self.lower))

    def predicted_defaults(self, obligors: int, rows: int = 12) -> dict[tuple[int, int], float]:
        """The prior predictive probabilities of up to `rows` ranges of counts, ends included."""
        pds, weights = prior_points(Prior((Piece(self.alpha, self.beta, self.lower, self.upper),)))
        high = obligors * pds[np.searchsorted(weights.cumsum(), 0.99)]
        reach = min(high + 2 * math.sqrt(high) + 1, obligors)
        starts = list(range(0, int(reach) + 1, math.ceil((reach + 1) / rows)))
        ends = [*(start - 1 for start in starts[1:]), obligors]
        cdf = [weights @ binomial_cdf(obligors, end, ndtri(pds)) for end in ends[:-1]]
        chances = np.maximum(np.diff([0, *cdf, 1]), 0).tolist()
        return dict(zip(zip(starts, ends, strict=True), chances, strict=True))


def elicit(**statements: Any) -> Elicited:
    """Fit a four-parameter Beta prior to an expert's statements about a PD.

    Parameters
    ----------
    **statements
        At least two of `mean`, `mode`, `median` and the entries of `quantiles={level: PD}`, and
        optionally `minimum` and `maximum`. All are fractions.

    Returns
    -------
    Elicited
        `prior` is the value for a calibration's `prior`. `comparisons` sets each statement beside
        what the fit gives, and `predicted_defaults(obligors)` is what to show the expert.

    Examples
    --------
    >>> fitted = pdgrid.elicit(mean=0.01, quantiles={0.9: 0.02})
    >>> round(fitted.expected_defaults(500), 1)
    5.0
    """
    return fit_statements(statements, {})


def fit_statements(statements: Mapping[str, Any], names: Mapping[str, str]) -> Elicited:
    """An error calls a statement by its name in `names`, if it has one there."""
    try:
        checked = Statements.model_validate(statements)
    except ValidationError as error:
        problems = (_problem(problem, statements, names) for problem in error.errors())
        raise InputError("\n".join(problems)) from None
    piece = fit_beta(checked)
    return Elicited(piece.alpha, piece.beta, piece.lower, piece.upper, compare(checked, piece))


def _problem(
    problem: Mapping[str, Any], statements: Mapping[str, Any], names: Mapping[str, str]
) -> str:
    key, *place = problem["loc"] or [""]
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown statement; choose from {', '.join(Statements.model_fields)}"
    name = names.get(key, key) + (f", its {('level', 'PD')[place[1]]}" if place[1:] else "")
    return describe({**problem, "loc": [name] if name else []}, statements)
