"""Weighting scenarios of levels, paths and correlations, and turning their sums into results."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.random import SeedSequence
from scipy.special import log_ndtr, ndtr

from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.correlations import Correlations
from pdgrid.models.cycle.likelihood import SlabLikelihood
from pdgrid.models.cycle.model import CycleModel
from pdgrid.models.portfolio_pd import obligor_shares, portfolio_results, weighted_pd
from pdgrid.models.proposal import Chunk, WeightedProposal
from pdgrid.numerics.beta_density import pds_of
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.marginals import marginals_of_runs
from pdgrid.numerics.sampling.bins import bins_from_pilot, locate, refinement
from pdgrid.numerics.sampling.refit import Refit, share_effective
from pdgrid.numerics.sampling.sobol import SLAB
from pdgrid.numerics.sampling.sums import Pooled, Scenarios
from pdgrid.numerics.sampling.turn import Turn, with_mirror_images
from pdgrid.numerics.tails import normal_scores

_NAMES = "asset_correlation", "time_correlation"
_PARTS = "", "_sd", "_se", "_quantile"
CORRELATION_VARIABLES = tuple(name + part for name in _NAMES for part in _PARTS)
LINK_VARIABLES = tuple("link" + part for part in _PARTS)

WARN_BELOW = 0.1
"""An effective sample size, as a share of the scenarios."""
_HEAVY = 0.02
"""A tail is heavy if a single scenario holds this share of all weight."""
_MOST_SLABS, _MOST_ROWS = 2, 1000
_MOST_REFITS, _EVEN_ENOUGH, _FOR_CENTRES = 6, 0.6, 512


class Drivers(NamedTuple):
    """A slab's random numbers, shape (dimensions, n), in whichever form a step needs its rows."""

    values: Floats
    are_scores: bool

    def uniforms(self, rows: Any) -> Floats:
        return np.asarray(ndtr(self.values[rows]) if self.are_scores else self.values[rows])

    def log_uniforms(self, rows: Any) -> Floats:
        return np.asarray((log_ndtr if self.are_scores else np.log)(self.values[rows]))

    def scores(self, rows: Any) -> Floats:
        return self.values[rows] if self.are_scores else normal_scores(self.values[rows])


class Drawn(NamedTuple):
    """Scenarios run along the last axis."""

    log_ratio: Floats
    """The log priors of the levels and the path, less the proposal's log density."""
    correlations: Floats
    """Rho and theta, and the link if the model has one."""
    paths: Floats
    """Minus the factor, by year."""
    levels: Floats
    extras: Floats
    """Further quantities to average."""


class CycleDraws(NamedTuple):
    """What the future depends on. Scenarios run along the last axis."""

    pds: Floats
    """By grade: the long-run PDs, after any drift."""
    rho: Floats
    theta: Floats
    link: Floats
    """0 without an index."""
    paths: Floats
    """Minus the factor, by year."""

    @staticmethod
    def rows(counts: Counts, linked: bool) -> int:
        """How many of a `CycleProposal`'s first quantities they are made from."""
        return len(counts.grades) + 3 + linked + len(counts.years)

    @classmethod
    def of(cls, values: Floats, counts: Counts, linked: bool) -> "CycleDraws":
        grades, end = len(counts.grades), cls.rows(counts, linked)
        rho, theta = values[grades + 1 : grades + 3]
        link = values[grades + 3] if linked else np.zeros_like(rho)
        return cls(values[:grades], rho, theta, link, -values[end - len(counts.years) : end])


class CycleProposal(WeightedProposal):
    """Its quantities are the G long-run PDs, the portfolio's PD, rho, theta, any link, the T
    factors, the extras and the G * T point-in-time PDs."""

    first_pilot, refit_pilot = 4096, 16_384
    """It is refitted from pilots of the second size, if the first does not settle it."""
    heavy_scores = 0
    """As `Refit.heavy`."""
    in_pairs = False
    """Whether each scenario is drawn with its mirror image. A pilot's never are, since pairs would
    say less of a covariance."""
    turned = 0
    """So many directions of the scores get the net's first coordinates, by a `Turn`."""
    unweighted = 0
    """So many last dimensions drive what the counts say nothing of, and go to `long_run_pds`."""

    def __init__(
        self,
        model: CycleModel,
        settled: Correlations,
        scenarios: int,
        pilot: SeedSequence,
        supports: Sequence[tuple[float, float]],
        extras: int = 0,
    ) -> None:
        """`supports` are the limits of each grade's long-run PD."""
        self.model, self.settled = model, settled
        self.ranges = dict(zip(_NAMES, model.ranges.tolist(), strict=True))
        if model.link:
            self.ranges["link"] = list(model.link.prior[:2])
        self.binned = model.grades + 1 + len(self.ranges)
        self.weighted = self.dimensions - self.unweighted
        self.listed = self.binned + model.years + extras
        self.centres = np.zeros(self.listed + model.grades * model.years)
        self.shares = obligor_shares(model.counts.totals()[0])
        self.slabs_at_once = min(max(_MOST_ROWS // (model.grades * model.years), 1), _MOST_SLABS)
        """Several spare short NumPy calls, but those of a large panel would not stay in cache."""
        self.refit: Refit | None = None
        self.turn: Turn | None = None
        scores, log_weight, values = self._adapt(pilot)
        if self.turned and self.refit and (kept := np.isfinite(log_weight)).any():
            log_pds = np.log(np.maximum(values[: model.grades, kept], 1e-300))
            self.turn = Turn.towards(scores[:, kept], log_pds, self.turned)
        limits = np.array([*supports, (0, 1), *self.ranges.values()])
        self.edges = bins_from_pilot(values, log_weight, limits, 128 * refinement(scenarios))
        self.value_edges = ndtr(self.edges)
        self.centres[: self.binned] = np.median(values[:, :_FOR_CENTRES], axis=1)

    @abstractmethod
    def propose(self, drivers: Drivers) -> Drawn: ...

    def long_run_pds(self, probits: Floats, scores: Floats) -> Sequence[Floats]:
        """The PDs, and any twins of them, as in `Scenarios.twins`."""
        return [pds_of(probits)]

    def points(self, stream: SeedSequence, size: int) -> Iterator[Floats]:
        slabs = super().points(stream, size)
        while batch := list(islice(slabs, self.slabs_at_once)):
            yield _joined(batch)

    def settle(self, scores: Floats, log_weight: Floats, values: Floats) -> bool:
        """Whether this first pilot is the only one needed: most of it counts, and no weight stands
        out."""
        heavy = np.exp(log_weight - max(log_weight.max(), -1e300)).sum() < 4 / _HEAVY
        return share_effective(log_weight) >= _EVEN_ENOUGH and not heavy

    def _adapt(self, pilot: SeedSequence) -> tuple[Floats, Floats, Floats]:
        """Refit while pilot draws show uneven weights; keep the best, and return its pilot."""

        def trial(size: int) -> tuple[Floats, Floats, Floats]:
            parts = []
            for uniforms in self.points(pilot.spawn(1)[0], size):
                drivers, log_refit = self._drivers(uniforms, mirrored=False)
                scores = drivers.scores(slice(None)).copy()
                log_weight, values, _, _ = self._weighted(drivers, log_refit)
                parts.append((scores, log_weight, values[: self.binned].copy()))
            scores, log_weight, values = (np.hstack(part) for part in zip(*parts, strict=True))
            return scores, log_weight, values

        scores, log_weight, values = trial(self.first_pilot)
        if self.settle(scores[: self.weighted], log_weight, values):
            return scores, log_weight, values
        first_share = share_effective(log_weight)
        scores, log_weight, values = trial(self.refit_pilot)
        share = share_effective(log_weight)
        # A pilot can miss the large weights, so the worse of the two is believed.
        best = min(share, first_share or share), self.refit, scores, log_weight, values
        for _ in range(_MOST_REFITS if share else 0):
            self.refit = Refit.of(scores[: self.weighted], log_weight, self.heavy_scores)
            scores, log_weight, values = trial(self.refit_pilot)
            share, before = share_effective(log_weight), best[0]
            if share > before:
                best = share, self.refit, scores, log_weight, values
            if share == 0 or share >= _EVEN_ENOUGH or 2 * WARN_BELOW < before > share / 1.1:
                break
        self.refit = best[1]
        return best[2:]

    def _drivers(self, uniforms: Floats, mirrored: bool) -> tuple[Drivers, Floats]:
        """What drives the proposal, and the log weight that the refit adds."""
        if self.refit is None:
            uniforms = with_mirror_images(uniforms) if mirrored else uniforms
            return Drivers(uniforms, False), np.zeros(uniforms.shape[1])
        scores = normal_scores(uniforms)
        scores = self.turn.apply(scores) if self.turn else scores
        moved, log_refit = self.refit.apply(scores, mirrored)
        return Drivers(moved, True), log_refit

    def _weighted(
        self, drivers: Drivers, log_refit: Floats
    ) -> tuple[Floats, Floats, SlabLikelihood, list[Floats]]:
        """The log weights, the listed quantities, the likelihood and any twins of the PDs."""
        log_weight, correlations, paths, levels, extras = self.propose(drivers)
        log_weight += log_refit
        rho, others = correlations[0], drivers.scores(slice(self.weighted, None))
        offsets = np.sqrt(rho / (1 - rho)) * paths
        likelihood = self.model.weigh(levels, offsets, correlations[:2], log_weight)
        pds, *twins = self.long_run_pds(levels * np.sqrt(1 - rho), others)
        values = np.vstack([pds, weighted_pd(self.shares, pds), correlations, -paths, extras])
        return log_weight, values, likelihood, twins

    def transform(self, uniforms: Floats, mirrored: bool = False) -> Scenarios:
        return self._scenarios(*self._drivers(uniforms, mirrored))

    def _scenarios(self, drivers: Drivers, log_refit: Floats) -> Scenarios:
        log_weight, values, likelihood, twins = self._weighted(drivers, log_refit)
        bins = locate(self.value_edges, values[: self.binned])
        scenarios = Scenarios(log_weight, values, bins, likelihood.pd_sums)
        if not twins:
            return scenarios
        others = np.vstack([twins[0], weighted_pd(self.shares, twins[0])])
        return scenarios._replace(twins=(others, locate(self.value_edges, others)))

    def _points_for(self, size: int) -> int:
        return size // 2 if self.in_pairs and size % 2 == 0 else size

    def scenarios(self, stream: SeedSequence, size: int) -> Iterator[Scenarios]:
        points = self._points_for(size)
        return (self.transform(part, points < size) for part in self.points(stream, points))

    def chunks(self, streams: Sequence[SeedSequence], size: int) -> Iterator[Chunk]:
        """Short ones are weighted side by side."""
        points = self._points_for(size)
        if (at_once := self.slabs_at_once * SLAB // points) < 2:
            yield from super().chunks(streams, size)
            return
        each = (self._drivers(next(self.points(own, points)), points < size) for own in streams)
        while batch := list(islice(each, at_once)):
            drivers, log_refits = zip(*batch, strict=True)
            joined = drivers[0]._replace(values=_joined([own.values for own in drivers]))
            scenarios = self._scenarios(joined, _joined(log_refits))
            for start in range(0, size * len(batch), size):
                yield [(scenarios, slice(start, start + size))]

    def estimate(self, pooled: Pooled) -> Estimate:
        grades, years, first = self.model.grades, self.model.years, self.binned
        marginals = marginals_of_runs(self.edges, pooled)
        estimate = Estimate.sampled(pooled, grades).with_marginals(marginals, ordered=True)
        overall = estimate.overall
        overall["log_evidence"] += self.model.log_constant()
        overall |= portfolio_results(pooled, marginals, grades)
        overall["factor_mean"] = pooled.mean[first : first + years]
        overall["factor_sd"] = pooled.sd[first : first + years]
        estimate.graded["pd_pit"] = pooled.mean[self.listed :].reshape(grades, years)
        self.settled.report(estimate)
        for row, (name, (low, high)) in enumerate(self.ranges.items(), grades + 1):
            fixed = overall.get(name, low)
            values = fixed, 0.0, 0.0, fixed
            if high > low:
                values = pooled.mean[row], pooled.sd[row], pooled.se[row], marginals.quantile[row]
            overall |= {name + part: value for part, value in zip(_PARTS, values, strict=True)}
        uneven = pooled.ess < WARN_BELOW * pooled.count or pooled.largest_weight > _HEAVY
        if uneven and not pooled.collapsed:
            estimate.warnings.append(
                f"the weights stay uneven after refitting (effective sample size "
                f"{pooled.ess / pooled.count:.1%} of the scenarios, largest weight "
                f"{pooled.largest_weight:.2%}), so the standard errors may be too small"
            )
        return estimate


def _joined(parts: Sequence[Floats]) -> Floats:
    return np.hstack(parts) if len(parts) > 1 else parts[0]
