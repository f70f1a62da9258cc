"""`pairwise`: Joseph's sweeps.

Each grade starts from its own Beta posterior. A sweep takes the neighbouring pairs from best to
worst, draws both PDs, keeps the draws that are in order, and refits both Betas to their moments.
Sweeps go on until the means are in order. Each sweep applies the constraint again, so this is not
the posterior of `ordered`. A run is one of Joseph's K iterations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.random import SeedSequence
from pydantic import model_validator
from scipy.special import betaincinv

from pdgrid.errors import CellFailure
from pdgrid.models import words
from pdgrid.models.bayesian import BayesianMethod, require_proper
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.keys import whole
from pdgrid.models.method import MAX_SCENARIOS, Variables
from pdgrid.models.ordered.posterior import EXACT_SPLIT, OrderedPosterior, moments_of_chain
from pdgrid.models.prior_keys import NamedPrior, PriorKey
from pdgrid.models.proposal import Proposal
from pdgrid.numerics.axes import PROBABILITIES
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.marginals import PADDED_LEVELS, Marginals, density_between
from pdgrid.numerics.priors import Piece, Prior
from pdgrid.numerics.sampling.ladder import Ladder, climb
from pdgrid.numerics.sampling.sobol import NET_SIZE, sobol_slabs
from pdgrid.numerics.sampling.sums import Scenarios, Sums, merge, tally

PairMoments = Callable[[Floats], tuple[Floats, Floats]]
"""Maps a pair's Beta shapes, (2, 2) by shape and grade, to its ordered means and variances."""

_VARIABLES = ("beta_alpha", "beta_beta", "pd_run_q05", "pd_run_median", "pd_run_q95", "sweeps")
_FEWEST_KEPT = 10
_UNIFORM = Prior((Piece(1, 1),))


class Pairwise(BayesianMethod):
    description = (
        "Each grade starts from its own Beta posterior. Neighbouring pairs are restricted to be "
        "in order and refitted, in sweeps, until all means are in order (Joseph)."
    )
    premises = (
        "Every sweep applies the order again, so the result is not an exact posterior; the "
        "intervals are those of the fitted Betas.",
        words.ORDERED,
        words.INDEPENDENT,
    )
    chunk_size: ClassVar[int] = MAX_SCENARIOS  # a run's sweeps depend on all its draws
    ordered_prior: ClassVar[bool] = True

    prior: PriorKey = NamedPrior(kind="uniform")
    max_sweeps: Annotated[int, whole(1, 10_000)] = 200

    @model_validator(mode="after")
    def _check_priors(self) -> Self:
        for prior in (table.build() for table in self.prior_tables()):
            if len(prior.pieces) > 1 or prior.support != (0, 1):
                raise ValueError("pairwise refits plain Betas, so each prior must be one on (0, 1)")
        return self

    def draws_grades_together(self) -> bool:
        return False

    def variables(self) -> Variables:
        return super().variables() | dict.fromkeys(_VARIABLES, ())

    def run_size(self) -> int:
        return 4096 if self.proposal == "adapted" else 100_000

    def seconds(self, counts: Counts, scenarios: int) -> float:
        return len(counts.grades) ** 2 * (0.004 + 3e-8 * scenarios)

    def sweeps(self, counts: Counts) -> "Sweeps":
        priors = self.priors_of(counts.grades)
        for grade, prior in zip(counts.each_grade(), priors, strict=True):
            require_proper(grade, prior)
        obligors, defaults = counts.totals()
        shapes = np.array([(p.pieces[0].alpha, p.pieces[0].beta) for p in priors]).T
        shapes = shapes + np.array([defaults, obligors - defaults])
        return Sweeps(counts.grades, shapes, self.max_sweeps, self.proposal == "prior")

    def solve(self, counts: Counts) -> Estimate:
        """The limit of many draws."""
        return _estimate(self.sweeps(counts).run(_exact_moments)[None])

    def prepare(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> list[Proposal]:
        return [self.sweeps(counts)]


@dataclass(frozen=True)
class Sweeps:
    grades: tuple[str, ...]
    shapes: Floats
    max_sweeps: int
    by_filtering: bool

    def run(self, pair_moments: PairMoments) -> Floats:
        """The final means, then the variances, then the number of sweeps."""
        shapes = self.shapes.copy()
        for sweep in range(1, self.max_sweeps + 1):
            for better, worse in pairwise(range(len(self.grades))):
                try:
                    shapes[:, [better, worse]] = _match(*pair_moments(shapes[:, [better, worse]]))
                except CellFailure as failure:
                    pair = f"grades {self.grades[better]} and {self.grades[worse]}"
                    raise CellFailure(f"{pair}: {failure}") from None
            size = shapes.sum(axis=0)
            mean = shapes[0] / size
            if (np.diff(mean) >= 0).all():
                return np.concatenate([mean, mean * (1 - mean) / (size + 1), [sweep]])
        raise CellFailure(
            f"the means are still out of order after {self.max_sweeps} sweeps; raise max_sweeps, "
            'or use method = "ordered"'
        )

    def draw(self, streams: Sequence[SeedSequence], size: int) -> list[Sums]:
        return [self._iteration(stream, size) for stream in streams]

    def _iteration(self, stream: SeedSequence, size: int) -> Sums:
        """One whole iteration, with `size` draws a pair, as a single scenario of weight 1."""
        moments = _filtered_moments if self.by_filtering else _weighted_moments
        result = self.run(lambda shapes: moments(shapes, stream.spawn(1)[0], size))
        return Sums(size, 0.0, 1.0, 1.0, np.array([result, result**2]), np.zeros((0, 0)))

    def summarise(self, runs: Sequence[Sums]) -> Estimate:
        return _estimate(np.array([run.moments[0] for run in runs]))


def _match(mean: Floats, variance: Floats) -> Floats:
    """The Beta shapes with these moments, along a new first axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        size = mean * (1 - mean) / variance - 1
    if not (np.isfinite(size) & (size > 0)).all():
        raise CellFailure("no Beta has the moments of the ordered draws; use more scenarios")
    return np.array([mean * size, (1 - mean) * size])


def _pair(shapes: Floats) -> OrderedPosterior:
    """Two Betas, as a uniform prior with the counts that would give them."""
    return OrderedPosterior(shapes.sum(axis=0) - 2, shapes[0] - 1, (_UNIFORM, _UNIFORM))


def _exact_moments(shapes: Floats) -> tuple[Floats, Floats]:
    mean, sd = moments_of_chain(_pair(shapes).chain(EXACT_SPLIT))
    return mean, sd**2


def _weighted_moments(shapes: Floats, stream: SeedSequence, size: int) -> tuple[Floats, Floats]:
    """Draw the pair in order to begin with, so that it does not matter how rare that is."""
    pair = _pair(shapes)
    chain = pair.chain()
    ladder, centres = Ladder.of(chain), moments_of_chain(chain)[0]

    def weigh(uniforms: Floats) -> Sums:
        probits, _, log_density = climb(ladder, np.log(uniforms))
        log_weight = -log_density
        return _tally(log_weight, pair.weigh(probits, log_weight), centres)

    slabs = (
        uniforms
        for start in range(0, size, NET_SIZE)
        for uniforms in sobol_slabs(stream.spawn(1)[0], 2, min(NET_SIZE, size - start))
    )
    return _moments(reduce(merge, map(weigh, slabs)), centres)


def _filtered_moments(shapes: Floats, stream: SeedSequence, size: int) -> tuple[Floats, Floats]:
    """Joseph's own step: independent draws, of which those out of order are dropped."""
    random, centres = np.random.default_rng(stream), shapes[0] / shapes.sum(axis=0)

    def weigh(start: int) -> Sums:
        pds = np.array([random.beta(a, b, min(NET_SIZE, size - start)) for a, b in shapes.T])
        return _tally(np.where(pds[0] <= pds[1], 0.0, -np.inf), pds, centres)

    sums = reduce(merge, map(weigh, range(0, size, NET_SIZE)))
    if sums.weight < _FEWEST_KEPT:
        raise CellFailure(
            f"only {sums.weight:.0f} of {size:,} draws came out in order; use more scenarios, or "
            'proposal = "adapted"'
        )
    return _moments(sums, centres)


def _tally(log_weight: Floats, pds: Floats, centres: Floats) -> Sums:
    return tally(Scenarios(log_weight, pds, np.zeros((0, pds.shape[1]), np.uint32)), centres, 0)


def _moments(sums: Sums, centres: Floats) -> tuple[Floats, Floats]:
    first, second = sums.moments / sums.weight
    return centres + first, second - first**2


def _estimate(runs: Floats) -> Estimate:
    """From each run's row of `Sweeps.run`. The marginal is the Beta with the average moments."""
    means, variances = np.split(runs[:, :-1], 2, axis=1)
    mean, variance = means.mean(axis=0), variances.mean(axis=0)
    alpha, beta = _match(mean, variance)
    estimate = Estimate.exact(mean)
    estimate.overall["sweeps"] = runs[:, -1].mean()
    estimate.graded |= {"pd_sd": np.sqrt(variance), "beta_alpha": alpha, "beta_beta": beta}
    quantile, padded = (
        betaincinv(alpha[:, None], beta[:, None], p) for p in (PROBABILITIES, PADDED_LEVELS)
    )
    error = np.zeros_like(quantile)
    if len(runs) > 1:
        root = np.sqrt(len(runs))
        by_run = betaincinv(*_match(means, variances)[..., None], PROBABILITIES)
        error = by_run.std(axis=0, ddof=1) / root
        estimate.graded |= {"pd_se": means.std(axis=0, ddof=1) / root, "pd_by_run": means.T}
        spread = np.quantile(means, [0.05, 0.5, 0.95], axis=0)
        estimate.graded |= dict(zip(_VARIABLES[2:5], spread, strict=True))
    return estimate.with_marginals(Marginals(quantile, error, *density_between(padded)))
