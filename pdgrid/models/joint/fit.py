"""Fitting the joint model's proposal, without any random number."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri

from pdgrid.models.joint.correlation_table import CorrelationTable
from pdgrid.models.joint.levels import Frames, Grip
from pdgrid.models.joint.model import JointModel
from pdgrid.models.joint.paths import SiteGrid
from pdgrid.models.joint.reference import Reference, fit_reference
from pdgrid.models.joint.survey import Survey, Surveyor, roughness, too_rough
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI

_FAVOURED = 0.3
_FRAME_SPACING, _CLOSEST_PLACES, _MOST_PLACES = 0.2, 0.002, 100


class Fit(NamedTuple):
    reference: Reference
    correlations: CorrelationTable
    sites: SiteGrid
    frames: Frames


def fit_proposal(model: JointModel) -> Fit:
    rho, theta = model.ranges @ [0.7, 0.3]
    scale = 1.0 if model.on_window else float(np.sqrt(1 - rho))
    reference = fit_reference(model, np.zeros(model.years), 0.0, scale, rho, theta)
    if model.frame_moves:
        # The prior can move the frame far, so a first search finds what is typical for a second.
        survey = _search(model, reference, 0.0, scale, 0.3, model.ranges[0], 3)[1]
        rho, shift = survey.mean(survey.rhos[:, None]), -survey.mean(survey.pin)
        scale, step = float(np.sqrt(1 - rho)), max(survey.mean(survey.pin_sd), 0.01)
        reach = 4 * np.sqrt(survey.mean((survey.rhos[:, None] - rho) ** 2)) + 0.01
        rhos = np.clip([rho - reach, rho + reach], *model.ranges[0])
        reference = fit_reference(model, reference.offsets, shift, scale, rho, theta)
        frames, survey = _search(model, reference, shift, scale, step, rhos, 5)
    else:
        survey = Surveyor(model, reference).survey()
        shift = survey.mean(survey.window_shift)
        grip = Grip.of(model, reference.offsets, shift, 1.0, 0.05)
        frames = Frames(model, reference.offsets, grip, np.ones(1))
        frames.add(np.array([grip.pivot + shift]))
    survey = _favour_high_pds(survey, reference.levels[0])
    table = CorrelationTable.of(survey.rhos, survey.thetas, survey.log_evidence)
    sites = SiteGrid(survey.rhos, survey.thetas, survey.sites, model.panel.gaps)
    return Fit(reference, table, sites, frames)


def _search(
    model: JointModel,
    reference: Reference,
    shift: float,
    scale: float,
    step: float,
    rhos: Floats,
    scales: int,
) -> tuple[Frames, Survey]:
    """Frames at all places that the posterior may take, refined where it has weight."""
    grip = Grip.of(model, reference.offsets, shift, scale, step)
    roots = np.unique(np.linspace(np.sqrt(1 - rhos[1]), np.sqrt(1 - rhos[0]), scales))
    shifts = shift + np.linspace(-3, 3, 5) * max(np.sqrt(rhos[1]), 0.02)
    if model.table.shape[1] > 1:  # each piece of a mixture can make a peak of its own
        pairs = zip(model.priors, reference.levels, strict=True)
        middles = [
            (ndtri(p.quantile(np.array(0.5))), level)
            for prior, level in pairs
            for p in prior.pieces
        ]
        shifts = np.append(shifts, [middle / scale - level for middle, level in middles])
    spacing = max(_CLOSEST_PLACES, np.ptp(shifts) / 40 if len(shifts) > 20 else 0)
    places = np.unique(np.rint((grip.pivot + shifts) * scale / spacing)) * spacing
    frames, surveyor = Frames(model, reference.offsets, grip, roots), Surveyor(model, reference)
    while len(places):
        survey = surveyor.survey(frames.add(places))
        places = _more_places(frames, survey)[: max(_MOST_PLACES - len(frames.places), 0)]
    return frames, survey


def _more_places(frames: Frames, survey: Survey) -> Floats:
    """An interval is judged by the most weight that it could hold, so that no peak is missed."""
    places, scale = frames.places, np.sqrt(1 - survey.rhos)[:, None, None]
    totals, widths = frames.log_totals_at(scale.ravel())[:, None], np.diff(places)
    centre = (frames.pivot - survey.free_pin[..., None]) * scale
    sd = survey.free_pin_sd[..., None] * scale
    distance = np.maximum(np.maximum(places[:-1] - centre, centre - places[1:]), 0)
    weight = np.maximum(totals[..., 1:], totals[..., :-1]) - 0.5 * (distance / sd) ** 2
    weight += np.log(np.minimum(widths / sd, 1))
    weight += (survey.free_log_evidence + survey.log_widths())[..., None]
    depth = (survey.log_evidence + survey.log_widths()).max() - weight
    # Draws are carried between frames least well where an edge meets a narrow marginal.
    gap, spread = np.minimum(frames.gaps[1:], frames.gaps[:-1]).transpose(2, 1, 3, 0)
    spacing = np.where(gap < widths, 2 * spread, np.inf).min(axis=(0, 1), initial=_FRAME_SPACING)
    rough = too_rough(4 * roughness(places, totals) + (widths / spacing) ** 2, depth)
    middles = (places[:-1] + 0.5 * widths)[rough.any(axis=(0, 1)) & (widths > _CLOSEST_PLACES)]
    likely = survey.weights() > 1e-4
    found, reach = ((x * scale[..., 0])[likely] for x in (frames.pivot - survey.pin, survey.pin_sd))
    ends = (found - 4 * reach).min(), (found + 4 * reach).max()
    beyond = [end + 0.2 * side for end, side in zip(ends, (-1, 1), strict=True)]
    return np.append(np.array(beyond)[[ends[0] < places[0], ends[1] > places[-1]]], middles)


def _favour_high_pds(survey: Survey, best_level: float) -> Survey:
    """Spend a share of the scenarios in proportion to the best grade's PD.

    High correlations with a window of good years are improbable, but raise a small PD a
    hundredfold. Drawn at their own probability, they would dominate the mean's error.
    """
    rho = survey.rhos[:, None]
    width = np.sqrt(1 / (1 - rho) + survey.pin_sd**2)
    probit = (best_level - survey.pin) / width
    log_pd = log_ndtr(probit)
    extra = _FAVOURED * np.exp(log_pd - logsumexp(log_pd, b=survey.weights()))
    total = 1 - _FAVOURED + extra
    sites = survey.sites.copy()
    sites[..., -1] -= extra / total * np.exp(-0.5 * probit**2 - LOG_ROOT_TWO_PI - log_pd) / width
    return survey._replace(sites=sites, log_evidence=survey.log_evidence + np.log(total))
