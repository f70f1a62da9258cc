"""The approximate posterior on a grid of the two correlations."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import log_ndtr, log_softmax, ndtr

from pdgrid.models.cycle.link import PathLaw
from pdgrid.models.cycle.model import CorrelationPriors, CycleModel
from pdgrid.models.cycle.normal_paths import weigh_laws
from pdgrid.models.cycle.offsets import Sites, fit_sites
from pdgrid.models.cycle.paths import SiteGrid
from pdgrid.models.cycle.typical import Typical
from pdgrid.models.cycle.year_curves import YearCurves
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI

_THETAS, _WIDEST_GAP, _FAVOURED, _MOST_CONVEXITY = 6, 0.5, 0.3, 1.5
_STRAINED = 10.0
"""A gain in log evidence."""
_LEVELS = ndtr(np.linspace(-3, 3, 13))


class PinPrior(Protocol):
    """A prior on the long run, as far as it bears on the common shift."""

    def draw_pins(
        self, scale: Floats, mean: Floats, sd: Floats, uniform: Floats
    ) -> tuple[Floats, Floats, Floats]: ...


class Survey(NamedTuple):
    """Arrays have shape (rho, theta) unless noted."""

    priors: CorrelationPriors
    rhos: Floats
    thetas: Floats
    sites: Floats
    """As in `SiteGrid`."""
    log_evidence: Floats
    pin: Floats
    pin_sd: Floats
    free_log_evidence: Floats
    """This and the next two are as they would be if the prior had no say in the common shift."""
    free_pin: Floats
    free_pin_sd: Floats
    window_shift: Floats
    """The shift of the frame of a prior on the window."""
    links: Floats
    """Shape (rho, theta, links): the log posterior probability of each of `Link.nodes`."""
    rivals: Floats
    """Shape (rho, theta, 2): the log evidence for no link and for a negative one, less that for
    the link's prior."""

    def log_widths(self) -> Floats:
        """Each node's share of the correlations' prior."""
        asset, time = self.priors
        return np.asarray(asset.log_masses(self.rhos)[:, None] + time.log_masses(self.thetas))

    def weights(self) -> Floats:
        """Each node's posterior probability, roughly."""
        weights = np.exp(self.log_evidence - self.log_evidence.max() + self.log_widths())
        return np.asarray(weights / weights.sum())

    def mean(self, values: Floats) -> float:
        return float((self.weights() * values).sum())

    def site_grid(self, model: CycleModel) -> SiteGrid:
        scale = np.ascontiguousarray(model.usual_law().scale[:, 0])
        return SiteGrid(self.rhos, self.thetas, self.sites, model.panel.gaps, scale)


class Surveyor:
    """Keeps the sites of each asset correlation, which do not depend on the frames."""

    def __init__(self, model: CycleModel, typical: Typical) -> None:
        self.model, self.typical = model, typical
        self.curves = YearCurves.tabulated(model.panel, typical.levels, typical.offsets)
        ((low, high), (first, last)), (asset, time) = model.ranges, model.correlations
        rhos = low + (high - low) * np.linspace(0, 1, 7) ** 2
        thetas = np.tanh(np.linspace(np.arctanh(first), np.arctanh(last), _THETAS))
        if not asset.uniform:
            rhos[1:-1] = asset.quantile(np.array([0.05, 0.3, 0.7, 0.95, 0.999]))
        if not time.uniform:
            thetas[1:-1] = time.quantile(np.array([0.25, 0.7, 0.95, 0.998]))
        self.thetas = _without_wide_gaps(np.unique(thetas))
        self.thetas[[0, -1]] = first, last
        self.rows: dict[float, list[Floats]] = {}
        self._add(np.unique(rhos))

    def survey(self, frames: PinPrior | None = None) -> Survey:
        """Refine the grid in rho wherever the evidence is high and bends."""
        for _ in range(12):
            survey = self._weigh(frames)
            rhos, evidence = survey.rhos, survey.log_evidence.max(axis=1)
            if len(rhos) == 1:
                break
            weight = np.maximum(evidence[1:], evidence[:-1]) + survey.priors[0].log_between(rhos)
            rough = too_rough(roughness(rhos, evidence), weight.max() - weight)
            if not rough.any():
                break
            self._add((0.5 * (np.sqrt(rhos[1:]) + np.sqrt(rhos[:-1])))[rough] ** 2)
        return survey

    def _add(self, rhos: Floats) -> None:
        typical, count = self.typical, len(self.thetas)
        rho, theta = np.repeat(rhos, count), np.tile(self.thetas, len(rhos))
        law = self.model.usual_law()
        sites = fit_sites(self.curves, typical.tilt, rho, theta, typical.offsets, law)
        free = self._over_links(self._free(sites, rho), rho, theta)
        parts = [np.split(part, len(rhos)) for part in free]
        self.rows |= {key: [part[row] for part in parts] for row, key in enumerate(rhos)}

    def _free(self, sites: Sites, rho: Floats) -> list[Floats]:
        typical = self.typical
        shares = sites.precision / sites.precision.sum(axis=1, keepdims=True)
        deviations = sites.mean - (shares * sites.mean).sum(axis=1, keepdims=True)
        sd = sites.spread * np.sqrt(rho / (1 - rho))[:, None]
        # A wide year is one without defaults, whose upper tail is cut off and not lognormal.
        convexity = sd * np.minimum(0.5 * typical.growth * sd, _MOST_CONVEXITY)
        excess = typical.pin((deviations + convexity).T)
        pinned, evidence = deviations - excess[:, None], sites.log_evidence
        if self.model.frame_moves:  # the frames' totals will take the place of the tilt
            evidence = evidence - pinned @ typical.tilt
        return [
            np.column_stack([*sites[:4], excess, np.zeros_like(excess)]),
            evidence,
            excess + sites.shift[:, 0],
            np.sqrt(sites.shift[:, 1] + 1e-12),
            pinned @ self.model.year_shares,
        ]

    def _over_links(self, free: list[Floats], rho: Floats, theta: Floats) -> list[Floats]:
        """Integrate the link out of `_free`'s results, and add `links` and `rivals`."""
        link = self.model.link
        if link is None:
            return [*free, np.zeros((len(rho), 1)), np.zeros((len(rho), 2))]
        (sites, evidence, _, _, window_shift), (nodes, log_shares) = free, link.nodes()
        tried = np.concatenate([nodes, [link.usual, 0], -nodes[::2]])
        count, laws = len(nodes), link.yearly.law(tried)

        def weigh(sites: Floats, rho: Floats, theta: Floats) -> Floats:
            law = PathLaw(*(np.tile(part, len(rho)) for part in laws))
            sites = np.column_stack([sites[:, : 2 * self.model.years], np.zeros_like(rho)])
            sites, rho, theta = (np.repeat(x, len(tried), axis=-1) for x in (sites.T, rho, theta))
            found = weigh_laws(sites, self.model.panel.gaps, rho, theta, law)
            return np.reshape(found, (3, -1, len(tried)))

        found = weigh(sites, rho, theta)
        constants = evidence - found[0, :, count]
        # Where the usual link strains the counts, its sites lie far from them and overrate other
        # links. Those of the least time correlation, the first of each rho, lie nearest.
        strained = np.flatnonzero(found[0].max(axis=1) - found[0, :, count] > _STRAINED)
        if len(strained):
            nearest = strained - strained % len(self.thetas)
            found[:, strained] = weigh(sites[nearest], rho[strained], theta[strained])
            constants[strained] = constants[nearest]
        logs, shift, variance = found
        total = np.logaddexp.reduce(logs[:, :count] + log_shares, axis=1, keepdims=True)
        links = logs[:, :count] + log_shares - total
        negative = np.logaddexp.reduce(logs[:, count + 2 :] + log_softmax(log_shares[::2]), axis=1)
        mean = (np.exp(links) * shift[:, :count]).sum(axis=1)
        squares = (np.exp(links) * (variance + (shift - mean[:, None]) ** 2)[:, :count]).sum(axis=1)
        return [
            sites,
            constants + total[:, 0],
            sites[:, -2] + mean,
            np.sqrt(squares + 1e-12),
            window_shift,
            links,
            np.column_stack([logs[:, count + 1], negative]) - total,
        ]

    def _weigh(self, frames: PinPrior | None) -> Survey:
        rhos = np.array(sorted(self.rows))
        parts = zip(*(self.rows[rho] for rho in rhos), strict=True)
        sites, *free, window_shift, links, rivals = (np.array(part) for part in parts)
        evidence, pin, sd = free
        if frames is not None:
            scale = np.sqrt(1 - rhos)[:, None]
            spread = np.broadcast_arrays(*(x[..., None] for x in (scale, pin, sd)), _LEVELS)
            drawn = frames.draw_pins(*(x.flatten() for x in spread))
            scores, _, log_mass = (x.reshape(spread[0].shape) for x in drawn)
            weights = np.gradient(_LEVELS) / np.gradient(_LEVELS).sum()
            mean = scores @ weights
            evidence, pin = evidence + log_mass[..., 0], pin + sd * mean
            sd = sd * np.sqrt((scores - mean[..., None]) ** 2 @ weights)
        grid = self.model.correlations, rhos, self.thetas
        unsteered = free[0], free[1], free[2]
        return Survey(*grid, sites, evidence, pin, sd, *unsteered, window_shift, links, rivals)


def _without_wide_gaps(thetas: Floats) -> Floats:
    """The evidence is smooth in atanh(theta), and so falls off a cliff as theta nears 1."""
    places = np.arctanh(thetas)
    parts = np.ceil(np.diff(places) / _WIDEST_GAP).astype(int)
    between = map(np.linspace, places[:-1], places[1:], parts + 1)
    return np.sort(np.concatenate([thetas, *(np.tanh(row[1:-1]) for row in between)]))


def roughness(nodes: Floats, log_values: Floats) -> Floats:
    """How much a log density bends and rises across each interval of its last axis."""
    widths, rises = np.diff(nodes), np.diff(log_values)
    bends = np.abs(np.diff(rises / widths)) / (widths[1:] + widths[:-1])
    bends = np.pad(bends, [(0, 0)] * (bends.ndim - 1) + [(1, 1)])
    return np.asarray(2 * np.maximum(bends[..., 1:], bends[..., :-1]) * widths**2 + 0.1 * rises**2)


def too_rough(roughness: Floats, depth: Floats) -> np.ndarray:
    """`depth` is how far the log of an interval's weight lies below the largest."""
    return np.asarray((np.log(roughness + 1e-300) > 0.6 * np.maximum(depth, 0)) & (depth < 12))


def favour_high_pds(survey: Survey, best_level: float) -> Survey:
    """Spend a share of the scenarios in proportion to the best grade's PD.

    High correlations with a window of good years are improbable, but raise a small PD a
    hundredfold. Drawn at their own probability, they would dominate the mean's error.
    """
    rho = survey.rhos[:, None]
    width = np.sqrt(1 / (1 - rho) + survey.pin_sd**2)
    probit = (best_level - survey.pin) / width
    log_pd = log_ndtr(probit)
    log_mean = np.logaddexp.reduce(log_pd + np.log(survey.weights() + 1e-300), axis=None)
    extra = _FAVOURED * np.exp(log_pd - log_mean)
    total = 1 - _FAVOURED + extra
    sites = survey.sites.copy()
    sites[..., -1] -= extra / total * np.exp(-0.5 * probit**2 - LOG_ROOT_TWO_PI - log_pd) / width
    return survey._replace(sites=sites, log_evidence=survey.log_evidence + np.log(total))
