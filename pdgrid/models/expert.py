"""How an expert's prior stands against one grade's data (Kiefer, sections 5 and 8)."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import betainc, ndtr, ndtri

from pdgrid.models.cell import Counts, Estimate
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.priors import Piece, Prior

CountCdf = Callable[[float, Floats], Floats]
"""Maps k and the probits of PDs to the probability of at most k defaults at each."""

EXPERT_VARIABLES = (
    "prior_predictive",
    "prior_predictive_tail",
    "prior_information",
    "data_information",
)
SURPRISING_BELOW = 0.01


def binomial_cdf(obligors: float, defaults: float, probits: Floats) -> Floats:
    """With the obligors given, the `CountCdf` of independent defaults."""
    return np.asarray(betainc(obligors - defaults, defaults + 1, ndtr(-probits)))


def check_expert(prior: Prior, grade: Counts, count_cdf: CountCdf, whose: str = "") -> Estimate:
    """`whose` names the counts in a warning, if they are not a grade's."""
    if not prior.expert:
        return Estimate({name: np.array([np.nan]) for name in EXPERT_VARIABLES})
    obligors, defaults = grade.obligors.sum(), grade.defaults.sum()
    pds, weights = prior_points(prior)

    def at_most(k: float) -> float:
        if not 0 <= k < obligors:
            return float(k >= 0)
        return float((weights * count_cdf(k, ndtri(pds))).sum())

    up_to, fewer = at_most(defaults), at_most(defaults - 1)
    tail = max(min(up_to, 1 - fewer), 0.0)
    per_obligor = information_per_obligor(prior) if obligors else 0.0
    values = max(up_to - fewer, 0.0), tail, prior_information(prior), obligors * per_obligor
    estimate = Estimate({n: np.array([v]) for n, v in zip(EXPERT_VARIABLES, values, strict=True)})
    if tail < SURPRISING_BELOW:
        estimate.warnings.append(
            f"the count in {whose or f'grade {grade.grades[0]}'} is a surprise under the expert's "
            "prior: "
            f"{defaults:.0f} or {'fewer' if up_to < 0.5 else 'more'} defaults in {obligors:.0f} "
            f"had probability {f'{tail:.2g}' if tail > 1e-9 else 'below 1e-9'}"
        )
    return estimate


@lru_cache(maxsize=256)
def prior_points(prior: Prior) -> tuple[Floats, Floats]:
    """PDs and weights that integrate over the prior: each piece's quantiles at even scores."""
    scores = np.linspace(-8, 8, 4001)
    weights = np.exp(-0.5 * scores**2)
    return (
        np.concatenate([piece.quantile(ndtr(scores)) for piece in prior.pieces]),
        np.concatenate([piece.weight * weights / weights.sum() for piece in prior.pieces]),
    )


def information_per_obligor(prior: Prior) -> float:
    """The prior's expectation of 1 / (PD (1 - PD)); infinite with enough mass at 0 or 1."""
    if any((p.lower == 0 and p.alpha <= 1) or (p.upper == 1 and p.beta <= 1) for p in prior.pieces):
        return np.inf

    def expected(piece: Piece) -> float:
        a, b, width = piece.alpha, piece.beta, piece.upper - piece.lower
        pds, weights = prior_points(Prior((piece,)))
        weights = weights / piece.weight
        low = (a + b - 1) / (a - 1) / width if piece.lower == 0 else (weights / pds).sum()
        high = (a + b - 1) / (b - 1) / width if piece.upper == 1 else (weights / (1 - pds)).sum()
        return float(low + high)

    return sum(piece.weight * expected(piece) for piece in prior.pieces)


@lru_cache(maxsize=256)
def prior_information(prior: Prior) -> float:
    """Minus the second derivative of the log prior at its mode; NaN if the mode is at an edge."""
    from scipy.optimize import minimize_scalar

    if any(min(piece.alpha, piece.beta) <= 1 for piece in prior.pieces):
        return np.nan
    pds = np.unique(prior_points(prior)[0])
    pds = pds[(pds > 0) & (pds < 1)]
    best = int(np.clip(prior.density(pds).argmax(), 1, len(pds) - 2))
    low, high = pds[best - 1], pds[best + 1]
    mode = minimize_scalar(
        lambda pd: -prior.density(np.array([pd]))[0],
        bounds=(low, high),
        options={"xatol": 1e-6 * (high - low)},
    ).x
    information = slope = 0.0
    inside = [piece for piece in prior.pieces if piece.lower < mode < piece.upper]
    shares = np.array([Prior((piece,)).density(np.array([mode]))[0] for piece in inside])
    for piece, share in zip(inside, shares / shares.sum(), strict=True):
        left, right = mode - piece.lower, piece.upper - mode
        own = (piece.alpha - 1) / left - (piece.beta - 1) / right
        information += share * ((piece.alpha - 1) / left**2 + (piece.beta - 1) / right**2 - own**2)
        slope += share * own
    return float(information + slope**2)
