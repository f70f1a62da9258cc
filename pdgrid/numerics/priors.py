"""Priors on one PD.

Every prior is a mixture of pieces with density proportional to
(p - lower)^(alpha - 1) (upper - p)^(beta - 1) on lower < p < cap, where cap <= upper. Jeffreys is
(1/2, 1/2), uniform is (1, 1) and conservative is (1, 0), which has no finite mass unless capped.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincinv, betaln, ndtri

from pdgrid.numerics.beta_density import add_log_beta
from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI, add_binomial, log_tails

LEAST_SHAPE, LEAST_SHAPE_AT_EDGE = 0.05, 0.4
"""Smaller shapes put mass too close to 0 or 1, or to an edge between them, to integrate."""


@dataclass(frozen=True)
class Piece:
    alpha: float
    beta: float
    lower: float = 0.0
    upper: float = 1.0
    cap: float = 1.0
    weight: float = 1.0

    @property
    def top(self) -> float:
        return min(self.upper, self.cap)

    def kept(self) -> float:
        """The share of the Beta distribution that lies below the cap."""
        share = (self.top - self.lower) / (self.upper - self.lower)
        return float(betainc(self.alpha, self.beta, share))

    def log_constant(self) -> float:
        if self.beta == 0:
            return -math.log(-math.log1p(-self.cap)) if self.cap < 1 else 0.0
        width = (self.alpha + self.beta - 1) * math.log(self.upper - self.lower)
        return math.log(self.weight / self.kept()) - float(betaln(self.alpha, self.beta)) - width

    def quantile(self, level: Floats) -> Floats:
        if self.alpha == self.beta == 0.5:
            unit = np.sin(0.5 * np.pi * self.kept() * level) ** 2
        elif self.alpha == self.beta == 1:
            unit = self.kept() * level
        else:
            unit = betaincinv(self.alpha, self.beta, self.kept() * level)
        return self.lower + (self.upper - self.lower) * unit


@dataclass(frozen=True)
class Prior:
    pieces: tuple[Piece, ...]
    expert: bool = False

    @property
    def support(self) -> tuple[float, float]:
        return min(p.lower for p in self.pieces), max(p.top for p in self.pieces)

    @property
    def improper(self) -> bool:
        return any(piece.beta == 0 and piece.cap == 1 for piece in self.pieces)

    def drawable(self) -> "Prior":
        """The prior itself, or the uniform one in place of the conservative."""
        first = self.pieces[0]
        return Prior((Piece(1, 1, cap=first.cap),)) if first.beta == 0 else self

    def draw(self, uniform: Floats) -> Floats:
        """Turn uniforms into PDs; for a single piece this is the quantile function."""
        drawn, start = np.empty_like(uniform), 0.0
        for piece in self.pieces:
            mine = uniform >= start
            drawn[mine] = piece.quantile(np.minimum((uniform[mine] - start) / piece.weight, 1))
            start += piece.weight
        return drawn

    def density(self, pd: Floats) -> Floats:
        """The density per unit of PD, for PDs inside (0, 1)."""
        x = ndtri(pd)
        return np.exp(log_priors(prior_table([self]), x[None])[0] + 0.5 * x * x + LOG_ROOT_TWO_PI)


def prior_table(priors: Sequence[Prior]) -> Floats:
    """Priors as kernels take them: shape (grades, pieces, 6), padded with weightless pieces."""
    table = np.zeros((len(priors), max(len(prior.pieces) for prior in priors), 6))
    table[:, :, 0] = -np.inf
    rows = {
        prior: [
            (p.log_constant(), p.alpha - 1, p.beta - 1, p.lower, p.upper, p.top)
            for p in prior.pieces
        ]
        for prior in set(priors)
    }
    for grade, prior in enumerate(priors):
        table[grade, : len(prior.pieces)] = rows[prior]
    return table


def support_edges(priors: Sequence[Prior]) -> Floats:
    """The probits at which a density starts or stops, ascending."""
    ends = {end for prior in priors for p in prior.pieces for end in (p.lower, p.top)}
    return np.asarray(ndtri(sorted(ends - {0.0, 1.0})))


def landmarks(priors: Sequence[Prior]) -> Floats:
    """Probits inside each expert's piece, so that no grid steps over a narrow one."""
    pieces = {piece for prior in priors if prior.expert for piece in prior.pieces}
    marks = ndtri([piece.quantile(np.array([0.001, 0.16, 0.5, 0.84, 0.999])) for piece in pieces])
    return np.asarray(marks[np.abs(marks) < 8])


@kernel
def _log_mixture(pieces: Floats, x: float) -> float:
    log_p, log_q = log_tails(x)
    total = -np.inf
    for k in range(len(pieces)):
        lower, upper, top = pieces[k, 3], pieces[k, 4], pieces[k, 5]
        from_lower, to_upper = log_p, log_q
        if lower > 0 or top < 1:
            p = math.exp(log_p)
            if (lower > 0 and p <= lower) or (top < 1 and p >= top):
                continue
            if lower > 0:
                from_lower = math.log(p - lower)
            if upper < 1:
                to_upper = math.log(upper - p)
        term = pieces[k, 0] + pieces[k, 1] * from_lower + pieces[k, 2] * to_upper
        total = term if total == -np.inf else np.logaddexp(total, term)
    return total


@kernel
def add_posterior(
    pieces: Floats, x: Floats, defaults: float, survivors: float, total: Floats, log_p: Floats
) -> None:
    """Add one grade's log prior per unit of x, and its log likelihood; `log_p` gets log Phi(x)."""
    constant = -LOG_ROOT_TWO_PI
    if (len(pieces) == 1 or pieces[1, 0] == -np.inf) and pieces[0, 3] == 0 and pieces[0, 5] == 1:
        constant += pieces[0, 0]  # one Beta on all of (0, 1) is as good as more counts
        defaults, survivors = defaults + pieces[0, 1], survivors + pieces[0, 2]
    else:
        for s in range(len(x)):
            total[s] += _log_mixture(pieces, x[s])
    add_binomial(x, defaults, survivors, total, log_p)
    for s in range(len(x)):
        total[s] += constant - 0.5 * x[s] * x[s]


@kernel
def log_posteriors(table: Floats, x: Floats, defaults: Floats, survivors: Floats) -> Floats:
    """Each grade's log prior and likelihood at its own row of probits; x is (grades, points)."""
    out, log_p = np.zeros(x.shape), np.empty(x.shape[1])
    for g in range(len(x)):
        add_posterior(table[g], x[g], defaults[g], survivors[g], out[g], log_p)
    return out


def log_priors(table: Floats, x: Floats) -> Floats:
    """`log_posteriors` without data."""
    if table.shape[1] > 1 or (table[:, 0, 3] > 0).any() or (table[:, 0, 5] < 1).any():
        nothing = np.zeros(len(x))
        return np.asarray(log_posteriors(table, x, nothing, nothing))
    out, unused = np.zeros(x.shape), np.empty(x.shape[1])
    for (constant, low, high), row, total in zip(table[:, 0, :3].tolist(), x, out, strict=True):
        terms = constant - LOG_ROOT_TWO_PI, low, high, -0.5
        add_log_beta(np.ascontiguousarray(row), terms, total, unused)
    return out
