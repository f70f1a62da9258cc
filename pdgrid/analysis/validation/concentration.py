"""How obligors spread over the K grades of a scale. Arrays have the grade as their last axis."""

import numpy as np

from pdgrid.analysis.curve import Array


def _shares(amounts: Array) -> Array:
    totals = amounts.sum(axis=-1, keepdims=True)
    return np.asarray(amounts / np.where(totals > 0, totals, np.nan))


def variation(amounts: Array) -> Array:
    """The coefficient of variation of the grades' shares, CV."""
    grades = amounts.shape[-1]
    return np.asarray(np.sqrt(grades * ((_shares(amounts) - 1 / grades) ** 2).sum(axis=-1)))


def herfindahl(amounts: Array) -> Array:
    """The ECB's index: 0 if all grades are equally full, and 1 if one holds everything."""
    return np.asarray(np.log1p(variation(amounts) ** 2) / np.log(amounts.shape[-1]))


def concentration_change(amounts: Array, initial: Array) -> Array:
    """The ECB's z for a rise in CV. NaN if the grades are now equally full."""
    now = variation(amounts)
    scale = np.where(now > 1e-12, now * np.sqrt(0.5 + now**2), np.nan)
    return np.asarray(np.sqrt(amounts.shape[-1] - 1) * (now - variation(initial)) / scale)


def stability_index(obligors: Array, initial: Array) -> Array:
    """The population stability index. A grade empty on one side only has half an obligor there."""
    used = (obligors > 0) | (initial > 0)
    now, then = (_shares(np.maximum(side, 0.5) * used) for side in (obligors, initial))
    return np.asarray(((now - then) * np.log((now + ~used) / (then + ~used))).sum(axis=-1))
