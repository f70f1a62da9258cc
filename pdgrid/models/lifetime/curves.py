"""Lifetime curves within a cell's Monte Carlo scenarios: from draws to sums, and on to results.

A curve costs as much as dozens of scenarios. So each batch of scenarios hands a few draws to the
chain, picked in proportion to their weights, and these share the batch's weight equally. The sums
travel with the cell's own, and the curves are at last tied to the one-year PDs of all scenarios.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence
from scipy.special import ndtr, ndtri

from pdgrid.models.cell import Counts, Estimate, folding_notes
from pdgrid.models.cycle.index import CreditCycle
from pdgrid.models.cycle.proposal import CycleDraws, CycleProposal
from pdgrid.models.lifetime.chain import GradeChain, with_heterogeneity
from pdgrid.models.lifetime.future import Future
from pdgrid.models.lifetime.keys import (
    INDEX,
    WEIGHTED,
    Lifetime,
    MacroScenario,
    check_start,
    curve_names,
)
from pdgrid.models.lifetime.moves import MoveLaw
from pdgrid.models.lifetime.scaling import Scaling
from pdgrid.models.proposal import Chunk, WeightedProposal
from pdgrid.numerics.axes import level_index
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.marginals import marginals_of_runs
from pdgrid.numerics.sampling.bins import locate
from pdgrid.numerics.sampling.sums import Pooled, Scenarios, Sums, merge, tally

VARIABLES = tuple(f"pd_cumulative{part}" for part in ("", "_se", "_mean", "_mean_se", "_quantile"))
MOVE_DRIFT = 0.1
"""The standard deviation, at drift = 1, of a lasting shift of all the moves' probits."""
_AT_ONCE = 64
"""The draws that go through the chain together, and the fewest that a batch gives."""
_BINS, _REACH = 64, 7.0
_PILOT = 4096
_MEDIAN = level_index(0.5)


def thinning(grades: int) -> int:
    """One scenario in so many gets a curve. A curve's cost grows with the square of the grades."""
    return 8 if grades <= 9 else 16 if grades <= 14 else 32


class Settings(NamedTuple):
    keys: Lifetime
    scenarios: Sequence[MacroScenario]
    cycle: CreditCycle | None
    drift: float

    def seconds(self, grades: int, scenarios: int) -> float:
        """A nominal cost."""
        years, curves = self.keys.years, 2 + len(self.scenarios)
        each = curves * years * grades * (grades * (5e-9 + 3e-10 * years) + 1e-7)
        return each * max(scenarios / thinning(grades), 1024)

    def check(self, counts: Counts, last_year: int) -> None:
        """Raise ValueError if a portfolio's counts, in data up to that year, give no curves."""
        matrix = self.keys.migrations
        if matrix is None and counts.moves is None:
            raise ValueError(
                "lifetime: the data do not say how obligors move between grades; give a rating "
                "history, ratings at the start and end of each year or yearly matrices as the "
                'data, or else add a one-year matrix, as in lifetime = {migrations = "matrix.csv"}'
            )
        if matrix and counts.moves is None and self.keys.leavers == "survive" and not matrix.left:
            raise ValueError(
                'lifetime: leavers = "survive" needs to know who leaves; give the matrix a column '
                "NR, or remove the key"
            )
        try:
            check_start(self.scenarios, last_year)
        except ValueError as error:
            raise ValueError(f"macro_scenarios: {error}") from None

    def doubts_about(self, counts: Counts) -> list[str]:
        matrix = self.keys.migrations
        if matrix is None or len(matrix.grades) == len(counts.grades):
            return []
        return folding_notes(np.array(matrix.moves), matrix.grades, counts.grades)

    def paths(self, year: int) -> dict[int, Floats]:
        """The scenarios that cover the year after this one, by their places among the curves."""
        found = {place: s.after(year) for place, s in enumerate(self.scenarios, 2)}
        return {place: path for place, path in found.items() if path is not None}

    def weights(self, year: int) -> Floats | None:
        """None if there is no weighted curve for a cell of this year."""
        if WEIGHTED not in curve_names(self.scenarios) or len(self.paths(year)) < len(
            self.scenarios
        ):
            return None
        weights = np.array([scenario.weight for scenario in self.scenarios], float)
        return np.asarray(weights / weights.sum())


class CurveModel:
    """From posterior draws to their cumulative PDs."""

    def __init__(self, settings: Settings, counts: Counts, scaling: Scaling) -> None:
        self.settings, self.scaling, self.year = settings, scaling, int(counts.years[-1])
        self.moves = MoveLaw.of(settings.keys, counts)
        self.year_shares = counts.obligors.sum(axis=1) / counts.obligors.sum()
        self.paths, self.weights = settings.paths(self.year), settings.weights(self.year)
        self.places = [0, 1, *self.paths]
        """Of the curves that the cell has, among all the calibration's."""
        if self.weights is not None:
            self.places.append(len(self.places))

    def curves(self, draws: CycleDraws, random: np.random.Generator) -> Floats:
        """Shape (grades, curves, years, draws)."""
        settings, keys, size = self.settings, self.settings.keys, len(draws.rho)
        weak = keys.move_correlation or 0.0
        drift, frailty = ((random.permutation(size) + random.random(size)) / size for _ in range(2))
        thresholds = self.moves.thresholds(random, size)
        # The window's own moves were made in its years, which may have been good or bad.
        window = np.sqrt(weak) * (self.year_shares[:, None] * draws.paths).sum(axis=0)
        thresholds -= self.moves.own[:, None, None] * window
        thresholds += settings.drift * MOVE_DRIFT * ndtri(np.clip(drift, 1e-12, 1 - 1e-12))
        staying = self.moves.staying(random, size)
        if keys.leavers == "censored":
            staying[:] = 1
        probits = ndtri(np.clip(self.scaling(draws.pds), 1e-300, 1 - 1e-16))
        chain = GradeChain(probits, draws.rho, thresholds, staying, weak)
        future = Future(settings.cycle, draws, self.year, keys.years, random)
        is_index = any(INDEX in scenario.values for scenario in settings.scenarios)
        laws = [future.long_run(), future.current()]
        laws += [future.given(path, is_index) for path in self.paths.values()]
        curves = np.stack([chain.cumulative(law) for law in laws], axis=1)
        if keys.heterogeneity:
            curves = with_heterogeneity(curves, 2 * keys.heterogeneity * frailty + 1e-12)
        if self.weights is None:
            return curves
        weighted = (curves[:, 2:] * self.weights[:, None, None]).sum(axis=1, keepdims=True)
        return np.concatenate([curves, weighted], axis=1)


class WithCurves(WeightedProposal):
    """A cell's proposal, whose sums also carry those of the curves. Its PDs stay as they are."""

    def __init__(self, inner: CycleProposal, model: CurveModel, pilot: SeedSequence) -> None:
        self.inner, self.model = inner, model
        self.dimensions, self.centres, self.edges = inner.dimensions, inner.centres, inner.edges
        random, batch = _generator(pilot), next(inner.scenarios(pilot, _PILOT))
        curves = model.curves(self._pick(batch, _AT_ONCE, random), random)
        self.shape = curves.shape[:-1]
        values = curves.reshape(-1, _AT_ONCE)
        probits = np.clip(ndtri(values), -30, 7)
        spread = np.maximum(probits.std(axis=1, keepdims=True), 1e-6)
        scores = np.linspace(-_REACH, _REACH, _BINS + 1)
        self.curve_edges = probits.mean(axis=1, keepdims=True) + spread * scores
        self.value_edges, self.curve_centres = ndtr(self.curve_edges), values.mean(axis=1)

    def scenarios(self, stream: SeedSequence, size: int) -> Iterator[Scenarios]:
        return self.inner.scenarios(stream, size)

    def transform(self, uniforms: Floats) -> Scenarios:
        return self.inner.transform(uniforms)

    def estimate(self, pooled: Pooled) -> Estimate:
        estimate = self.inner.estimate(pooled)
        pooled = Pooled([run.further[0] for run in pooled.runs], self.curve_centres)
        marginals = marginals_of_runs(self.curve_edges, pooled)
        found = {
            "mean": pooled.mean,
            "mean_se": pooled.se,
            "quantile": marginals.quantile,
            "se": marginals.quantile_se[:, _MEDIAN],
        }
        (grades, _, years), names = self.shape, curve_names(self.model.settings.scenarios)
        for part, values in found.items():
            out = np.full((grades, len(names), years, *values.shape[1:]), np.nan)
            out[:, self.model.places] = values.reshape(*self.shape, *values.shape[1:])
            estimate.graded[f"pd_cumulative_{part}"] = out
        return estimate

    def draw(self, streams: Sequence[SeedSequence], size: int) -> list[Sums]:
        chunks = zip(self.inner.chunks(streams, size), map(_generator, streams), strict=True)
        return [reduce(merge, self._with_curves(*chunk)) for chunk in chunks]

    def _with_curves(self, chunk: Chunk, random: np.random.Generator) -> Iterator[Sums]:
        for slab, own in chunk:
            batch = Scenarios(slab.log_weight[own], slab.values[:, own], slab.bins[:, own])
            yield self.sums(slab, own)._replace(further=(self._curve_sums(batch, random),))

    def _curve_sums(self, batch: Scenarios, random: np.random.Generator) -> Sums:
        turns = max(len(batch.log_weight) // (thinning(self.shape[0]) * _AT_ONCE), 1)
        size, peak = turns * _AT_ONCE, batch.log_weight.max()
        draws = self._pick(batch, size, random)
        share = np.log(np.exp(batch.log_weight - peak).sum() / size) if peak > -np.inf else 0.0

        def sums(turn: int) -> Sums:
            own = CycleDraws(*(np.ascontiguousarray(x[..., turn::turns]) for x in draws))
            values = self.model.curves(own, random).reshape(-1, _AT_ONCE)
            log_weight = np.full(_AT_ONCE, peak + share)
            scenarios = Scenarios(log_weight, values, locate(self.value_edges, values))
            return tally(scenarios, self.curve_centres, _BINS)

        return reduce(merge, map(sums, range(turns)))

    def _pick(self, batch: Scenarios, size: int, random: np.random.Generator) -> CycleDraws:
        """One draw from each equal slice of the weight, along the level of the PDs."""
        counts, linked = self.inner.model.counts, bool(self.inner.model.link)
        pds = batch.values[: len(counts.grades)]
        order = np.argsort(np.log(np.maximum(pds, 1e-300)).sum(axis=0), kind="stable")
        totals = np.exp(batch.log_weight[order] - max(batch.log_weight.max(), -1e300)).cumsum()
        marks = (np.arange(size) + random.random(size)) * (totals[-1] / size)
        picked = order[np.searchsorted(totals[:-1], marks, side="right")]
        values = batch.values[: CycleDraws.rows(counts, linked)].take(picked, axis=1)
        return CycleDraws.of(np.nan_to_num(values), counts, linked)


def _generator(stream: SeedSequence) -> np.random.Generator:
    """Independent of the stream's Sobol points and of the streams that it spawns."""
    return np.random.default_rng(SeedSequence(stream.entropy, spawn_key=(*stream.spawn_key, 2**31)))


def tie_to_pds(estimate: Estimate, settings: Settings, year: int, by: str, median: bool) -> None:
    """Make year 1 of `long_run` the calibration's, and choose the statistic of `pd_cumulative`."""
    graded, weights = estimate.graded, settings.weights(year)
    first = graded.get("pd_scaled", graded["pd_estimate"])
    scaling = Scaling.between(graded["pd_estimate"], first, by)
    mean, quantile = (
        _in_order(_tied(graded[f"pd_cumulative_{part}"], scaling(graded[name])), settings, year)
        for part, name in (("mean", "pd"), ("quantile", "pd_quantile"))
    )
    quantile = np.maximum.accumulate(quantile, axis=-1)
    mean_se, median_se = graded["pd_cumulative_mean_se"], graded["pd_cumulative_se"]
    mean_se[:, 0, 0] = graded["pd_se"] * mean[:, 0, 0] / graded["pd"]
    relative = graded["pd_quantile_se"][:, _MEDIAN] / graded["pd_quantile"][:, _MEDIAN]
    median_se[:, 0, 0] = relative * quantile[:, 0, 0, _MEDIAN]
    chosen = np.array([quantile[..., _MEDIAN], median_se] if median else [mean, mean_se])
    chosen[0, :, 0, 0] = first
    if weights is not None:
        mean[:, -1] = (mean[:, 2:-1] * weights[:, None]).sum(axis=1)
        chosen[:, :, -1] = mean[:, -1], mean_se[:, -1]
    graded |= dict(zip(VARIABLES, (*chosen, mean, mean_se, quantile), strict=True))


def _tied(curves: Floats, pds: Floats) -> Floats:
    """Each grade's values go through one rising broken line, which takes year 1 to its PD."""
    first, wanted = np.clip(curves[:, :1, :1], 1e-300, 1 - 1e-16), pds[:, None, None]
    above = wanted + (curves - first) * ((1 - wanted) / (1 - first))
    tied = np.where(curves < first, curves / first * wanted, np.minimum(above, 1))
    tied[:, 0, 0] = pds
    return tied


def _in_order(curves: Floats, settings: Settings, year: int) -> Floats:
    """Where curves all but coincide, noise could swap them: across scenarios, years or grades."""
    for (one, better), (other, worse) in permutations(_expected_index(settings, year).items(), 2):
        shared = min(len(better), len(worse))
        years = int(np.cumprod(worse[:shared] >= better[:shared]).sum())
        years = settings.keys.years if years == len(better) == len(worse) else years
        curves[:, other, :years] = np.maximum(curves[:, other, :years], curves[:, one, :years])
    return np.maximum.accumulate(np.maximum.accumulate(curves, axis=2), axis=0)


def _expected_index(settings: Settings, year: int) -> dict[int, Floats]:
    paths = settings.paths(year)
    if not paths or INDEX in settings.scenarios[0].values:
        return {place: path[:, 0] for place, path in paths.items()}
    assert settings.cycle and settings.cycle.regression
    return {place: settings.cycle.regression.predict(path).mean for place, path in paths.items()}
