"""Fitting the joint model's proposal, without any random number."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pdgrid.models.cycle.correlation_table import CorrelationTable
from pdgrid.models.cycle.paths import SiteGrid
from pdgrid.models.cycle.survey import Survey, Surveyor, favour_high_pds, roughness, too_rough
from pdgrid.models.cycle.typical import Typical, fit_typical
from pdgrid.models.joint.levels import Frames, Grip, typical_levels
from pdgrid.models.joint.model import JointModel
from pdgrid.numerics.compiled import Floats

_FRAME_SPACING, _CLOSEST_PLACES, _MOST_PLACES = 0.2, 0.002, 100


class Fit(NamedTuple):
    typical: Typical
    correlations: CorrelationTable
    sites: SiteGrid
    frames: Frames


def fit_proposal(model: JointModel) -> Fit:
    rho, theta = model.usual_correlations()
    scale = 1.0 if model.on_window else float(np.sqrt(1 - rho))
    typical = fit_typical(
        model, partial(typical_levels, model, 0.0, scale), np.zeros(model.years), rho, theta
    )
    if model.frame_moves:
        # The prior can move the frame far, so a first search finds what is typical for a second.
        survey = _search(model, typical, 0.0, scale, 0.3, model.ranges[0], 3)[1]
        rho, shift = survey.mean(survey.rhos[:, None]), -survey.mean(survey.pin)
        scale, step = float(np.sqrt(1 - rho)), max(survey.mean(survey.pin_sd), 0.01)
        reach = 4 * np.sqrt(survey.mean((survey.rhos[:, None] - rho) ** 2)) + 0.01
        rhos = np.clip([rho - reach, rho + reach], *model.ranges[0])
        typical = fit_typical(
            model, partial(typical_levels, model, shift, scale), typical.offsets, rho, theta
        )
        frames, survey = _search(model, typical, shift, scale, step, rhos, 5)
    else:
        survey = Surveyor(model, typical).survey()
        shift = survey.mean(survey.window_shift)
        grip = Grip.of(model, typical.offsets, shift, 1.0, 0.05)
        frames = Frames(model, typical.offsets, grip, np.ones(1))
        frames.add(np.array([grip.pivot + shift]))
    survey = favour_high_pds(survey, typical.levels[0])
    table = CorrelationTable.of(survey)
    sites = survey.site_grid(model)
    return Fit(typical, table, sites, frames)


def _search(
    model: JointModel,
    typical: Typical,
    shift: float,
    scale: float,
    step: float,
    rhos: Floats,
    scales: int,
) -> tuple[Frames, Survey]:
    """Frames at all places that the posterior may take, refined where it has weight."""
    grip = Grip.of(model, typical.offsets, shift, scale, step)
    roots = np.unique(np.linspace(np.sqrt(1 - rhos[1]), np.sqrt(1 - rhos[0]), scales))
    shifts = shift + np.linspace(-3, 3, 5) * max(np.sqrt(rhos[1]), 0.02)
    if model.table.shape[1] > 1:  # each piece of a mixture can make a peak of its own
        pairs = zip(model.priors, typical.levels, strict=True)
        middles = [
            (ndtri(p.quantile(np.array(0.5))), level)
            for prior, level in pairs
            for p in prior.pieces
        ]
        shifts = np.append(shifts, [middle / scale - level for middle, level in middles])
    spacing = max(_CLOSEST_PLACES, np.ptp(shifts) / 40 if len(shifts) > 20 else 0)
    places = np.unique(np.rint((grip.pivot + shifts) * scale / spacing)) * spacing
    frames, surveyor = Frames(model, typical.offsets, grip, roots), Surveyor(model, typical)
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
