"""From an expert's statements to a prior for a job, with what to show the expert."""

import math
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
    """Fit a Beta to `minimum`, `maximum`, `mean`, `mode`, `median` and `quantiles={level: PD}`."""
    try:
        checked = Statements.model_validate(statements)
    except ValidationError as error:
        known = ", ".join(Statements.model_fields)
        problems = (
            f"{problem['loc'][0]}: unknown statement; choose from {known}"
            if problem["type"] == "extra_forbidden"
            else describe(problem, statements)
            for problem in error.errors()
        )
        raise InputError("\n".join(problems)) from None
    piece = fit_beta(checked)
    return Elicited(piece.alpha, piece.beta, piece.lower, piece.upper, compare(checked, piece))
