"""Fitting the joint model's proposal, without any random number.

Raising every level and lowering every offset leaves the likelihood as it is. The *pin* of a path u
is the shift that brings it back to the reference offsets' expected number of defaults. Levels are
drawn against the reference and then moved by minus the pin, which makes them nearly independent
of the path, even with few defaults.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from pdgrid.models.joint.correlation_table import CorrelationTable
from pdgrid.models.joint.levels import Frames, Grip, chain_in_frame, typical_levels
from pdgrid.models.joint.model import JointModel
from pdgrid.models.joint.offsets import SiteGrid, Sites, fit_sites, year_slopes
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI

_PLACES, _SCALES, _THETAS = 15, 5, 6
_FAVOURED = 0.3


class Reference(NamedTuple):
    levels: Floats
    offsets: Floats
    shares: Floats
    """Each year's share of the information."""
    growth: float
    """The rate at which the information grows with the offset."""
    tilt: Floats
    """The prior's slope in each year's offset: what keeps the levels where they are."""

    def pin(self, offsets: Floats) -> Floats:
        """For paths of shape (years, n)."""
        exponents = self.growth * (offsets - self.offsets[:, None])
        peak = exponents.max(axis=0)
        total = (self.shares[:, None] * np.exp(exponents - peak)).sum(axis=0)
        return np.asarray((peak + np.log(total)) / self.growth)


class Fit(NamedTuple):
    reference: Reference
    correlations: CorrelationTable
    sites: SiteGrid
    frames: Frames


class _Row(NamedTuple):
    """For one asset correlation, by time correlation."""

    sites: Floats
    log_evidence: Floats
    place: Floats
    """Shape (2, thetas): the mean and variance of the frame's place."""
    pin: Floats
    """Likewise of the pin."""


class _Summary(NamedTuple):
    rho: float
    rho_sd: float
    place: float
    place_sd: float


class _Survey(NamedTuple):
    """The rows for all asset correlations; the axes (rho, theta) come last in `place` and `pin`."""

    rhos: Floats
    thetas: Floats
    sites: Floats
    log_evidence: Floats
    place: Floats
    pin: Floats

    def weights(self) -> Floats:
        """Each node's posterior probability, roughly."""
        rho, theta = (np.gradient(x) if len(x) > 1 else 1.0 for x in (self.rhos, self.thetas))
        weights = np.exp(self.log_evidence - self.log_evidence.max()) * np.outer(rho, theta)
        return np.asarray(weights / weights.sum())

    def summary(self) -> _Summary:
        weights, rhos = self.weights(), self.rhos[:, None]
        rho, place = float((weights * rhos).sum()), float((weights * self.place[0]).sum())
        squares = (rhos - rho) ** 2, self.place[1] + (self.place[0] - place) ** 2
        rho_sd, place_sd = (float(np.sqrt((weights * square).sum())) for square in squares)
        return _Summary(rho, rho_sd, place, place_sd)


def fit_proposal(model: JointModel) -> Fit:
    rho, theta = model.ranges @ [0.7, 0.3]
    scale = 1.0 if model.on_window else float(np.sqrt(1 - rho))
    reference = _reference(model, np.zeros(model.years), 0.0, scale, rho, theta)
    if model.on_window:
        survey = _survey(model, reference, None)
        shift = survey.summary().place
        grip = Grip.of(model, reference.offsets, shift, 1.0, 0.05)
        frames = Frames.of(
            model, reference.offsets, grip, np.array([grip.pivot + shift]), np.ones(1)
        )
    else:
        reference, frames = _find_frames(model, reference, scale, theta)
        survey = _survey(model, reference, frames)
    survey = _favour_high_pds(survey, reference.levels[0])
    table = CorrelationTable.of(survey.rhos, survey.thetas, survey.log_evidence)
    sites = SiteGrid(survey.rhos, survey.thetas, survey.sites, model.panel.gaps)
    return Fit(reference, table, sites, frames)


def _favour_high_pds(survey: _Survey, best_level: float) -> _Survey:
    """Spend a share of the scenarios in proportion to the best grade's PD.

    High correlations with a window of good years are improbable, but raise a small PD a
    hundredfold. Drawn at their own probability, they would dominate the mean's error.
    """
    rho = survey.rhos[:, None]
    width = np.sqrt(1 / (1 - rho) + survey.pin[1])
    probit = (best_level - survey.pin[0]) / width
    log_pd = log_ndtr(probit)
    extra = _FAVOURED * np.exp(log_pd - logsumexp(log_pd, b=survey.weights()))
    total = 1 - _FAVOURED + extra
    sites = survey.sites.copy()
    sites[..., -1] -= extra / total * np.exp(-0.5 * probit**2 - LOG_ROOT_TWO_PI - log_pd) / width
    return survey._replace(sites=sites, log_evidence=survey.log_evidence + np.log(total))


def _reference(
    model: JointModel, offsets: Floats, shift: float, scale: float, rho: float, theta: float
) -> Reference:
    """Alternate between the chain of the levels and the offsets, until the offsets stand still."""
    for passes_left in range(30, -1, -1):
        levels = typical_levels(chain_in_frame(model, offsets, shift, scale))
        slopes, bends = year_slopes(model.panel, levels, offsets + np.array([[0], [-0.1], [0.1]]))
        bends += 1e-12
        shares = bends[0] / bends[0].sum()
        growth = float(np.log(bends[2].sum() / bends[1].sum()) / 0.2)
        tilt = -slopes[0].sum() * (model.year_shares if model.on_window else shares)
        growth = float(np.copysign(max(abs(growth), 0.01), growth))
        reference = Reference(levels, offsets, shares, growth, tilt)
        sites = fit_sites(model.panel, levels, tilt, np.array([rho]), np.array([theta]), offsets)
        moved = sites.mean[0] - model.year_shares @ sites.mean[0]
        if not passes_left or (bends[0] * (moved - offsets) ** 2).sum() < 0.3:
            break
        offsets = moved
    return reference


def _find_frames(
    model: JointModel, reference: Reference, scale: float, theta: float
) -> tuple[Reference, Frames]:
    """A prior on the long run moves the frame far, so zoom in on where it comes to lie."""
    low, high = model.ranges[0]
    shift, reach, rhos = 0.0, 4 * np.sqrt(high) + 1e-3, np.array([high, low])

    # A mixture can give the frame several places, and a coarse search would settle on one.
    density = 7 if model.table.shape[1] > 1 else 1

    def frames(places: int, scales: int) -> Frames:
        grip = Grip.of(model, reference.offsets, shift, scale, max(reach / 4, 0.01))
        around = (grip.pivot + shift) * scale + np.linspace(-reach, reach, places * density)
        roots = np.unique(np.linspace(np.sqrt(1 - rhos[0]), np.sqrt(1 - rhos[1]), scales))
        return Frames.of(model, reference.offsets, grip, around, roots)

    for attempt in range(5):
        trial = frames(7, 3)
        found = _survey(model, reference, trial).summary()
        settled = abs(found.place - trial.places.mean()) < reach / 2 < 6 * found.place_sd + 1e-3
        scale = float(np.sqrt(1 - found.rho))
        shift, reach = found.place / scale - trial.pivot, max(4 * found.place_sd, reach / 5, 1e-3)
        rhos = np.clip(found.rho + np.array([4, -4]) * (found.rho_sd + 0.002), low, high)
        reference = _reference(model, reference.offsets, shift, scale, found.rho, theta)
        if settled and (attempt > 0 or low == high):
            break
    return reference, frames(_PLACES if density == 1 else 7, _SCALES)


def _survey(model: JointModel, reference: Reference, frames: Frames | None) -> _Survey:
    """Sites and evidence on a grid of correlations, refined in rho where the evidence is high."""
    (low, high), (first, last) = model.ranges
    thetas = np.unique(np.tanh(np.linspace(np.arctanh(first), np.arctanh(last), _THETAS)))
    thetas[[0, -1]] = first, last
    wanted = np.unique(low + (high - low) * np.linspace(0, 1, 7) ** 2)
    found: dict[float, _Row] = {}
    for _ in range(12):
        pairs = np.repeat(wanted, len(thetas)), np.tile(thetas, len(wanted))
        fits = fit_sites(model.panel, reference.levels, reference.tilt, *pairs, reference.offsets)
        for index, rho in enumerate(wanted):
            own = Sites(*(part[index * len(thetas) :][: len(thetas)] for part in fits))
            found[rho] = _row(model, reference, frames, rho, own)
        rhos = np.array(sorted(found))
        evidence = np.array([found[rho].log_evidence.max() for rho in rhos])
        wanted = _rough_middles(rhos, evidence) if high > low else np.zeros(0)
        if not len(wanted):
            break
    rows = [found[rho] for rho in rhos]
    sites, evidence, place, pin = (np.array(part) for part in zip(*rows, strict=True))
    return _Survey(rhos, thetas, sites, evidence, place.swapaxes(0, 1), pin.swapaxes(0, 1))


def _rough_middles(rhos: Floats, log_evidence: Floats) -> Floats:
    """New nodes for the intervals that have weight, and across which the evidence bends much."""
    widths, rises = np.diff(rhos), np.diff(log_evidence)
    bends = np.pad(np.abs(np.diff(rises / widths)) / (widths[1:] + widths[:-1]), 1)
    roughness = 2 * np.maximum(bends[1:], bends[:-1]) * widths**2 + 0.1 * rises**2
    weight = np.maximum(log_evidence[1:], log_evidence[:-1]) + np.log(widths)
    rough = np.log(roughness + 1e-300) > 0.6 * (weight.max() - weight)
    rough &= weight > weight.max() - 8
    return np.asarray((0.5 * (np.sqrt(rhos[1:]) + np.sqrt(rhos[:-1])))[rough] ** 2)


def _row(
    model: JointModel, reference: Reference, frames: Frames | None, rho: float, sites: Sites
) -> _Row:
    """Add the site by which a prior on the long run acts on the common shift."""
    shares = sites.precision / sites.precision.sum(axis=1, keepdims=True)
    deviations = sites.mean - (shares * sites.mean).sum(axis=1, keepdims=True)
    convexity = 0.5 * reference.growth * sites.spread**2 * rho / (1 - rho)
    pin = reference.pin((deviations + convexity).T)  # its mean, less the common shift
    shift, variance = sites.shift.T
    site, evidence = np.zeros((len(pin), 2)), sites.log_evidence
    if frames is None:
        place = np.array([deviations @ model.year_shares - pin, np.zeros_like(pin)])
    else:
        scale, variance = np.sqrt(1 - rho), variance + 1e-16
        centre = (frames.pivot - pin - shift) * scale
        weighed = _weigh_places(frames, scale, centre, np.sqrt(variance) * scale)
        log_mass, place = weighed[0], np.array(weighed[1:])
        precision = np.maximum(scale**2 / place[1] - 1 / variance, 0) * (variance > 1e-12)
        moved = (centre - place[0]) / scale
        site = np.column_stack([precision, precision * (shift + moved) + moved / variance])
        site[variance <= 1e-12] = 0
        shift, variance = shift + moved, place[1] / scale**2
        evidence = evidence + log_mass - (deviations - pin[:, None]) @ reference.tilt
    return _Row(np.hstack([*sites[:4], site]), evidence, place, np.array([pin + shift, variance]))


def _weigh_places(
    frames: Frames, scale: float, centre: Floats, sd: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log mass, mean and variance of normal places, weighted by the chains' totals there."""
    from scipy.interpolate import PchipInterpolator, make_interp_spline

    degree = min(len(frames.scales) - 1, 1)
    totals = make_interp_spline(frames.scales, frames.log_totals.T, degree)(scale)
    curve, scores = (
        PchipInterpolator(frames.places, totals),
        np.linspace(-8, 8, 4 * len(frames.places) + 41),
    )
    mean, width = centre, sd
    for _ in range(4):
        places = mean[:, None] + width[:, None] * scores
        inside = np.clip(places, frames.places[0], frames.places[-1])
        log_terms = curve(inside) + (places - inside) * curve(inside, 1)
        log_terms -= 0.5 * ((places - centre[:, None]) / sd[:, None]) ** 2
        peak = log_terms.max(axis=1)
        terms = np.exp(log_terms - peak[:, None])
        log_mass = peak + np.log(terms.sum(axis=1) * width / sd)
        mean = np.average(places, axis=1, weights=terms)
        variance = np.average((places - mean[:, None]) ** 2, axis=1, weights=terms)
        width = np.maximum(np.sqrt(variance), width / 4)
    return log_mass, mean, width**2
