"""How obligors spread over the K grades of a scale.

Arrays have the grade as their last axis. `grades` marks the K that the scale had in each year.
"""

import numpy as np
from scipy.special import chdtrc

from pdgrid.analysis.curve import Array


def _shares(amounts: Array) -> Array:
    totals = amounts.sum(axis=-1, keepdims=True)
    return np.asarray(amounts / np.where(totals > 0, totals, np.nan))


def _size(grades: Array) -> Array:
    """K, or NaN where there are no two grades to spread over."""
    return np.where(grades.sum(axis=-1) > 1, grades.sum(axis=-1), np.nan)


def variation(amounts: Array, grades: Array) -> Array:
    """The coefficient of variation of the grades' shares, CV."""
    misses = (_shares(amounts) - 1 / _size(grades)[..., None]) * grades
    return np.asarray(np.sqrt(_size(grades) * (misses**2).sum(axis=-1)))


def herfindahl(amounts: Array, grades: Array) -> Array:
    """The ECB's index: 0 if all grades are equally full, and 1 if one holds everything."""
    return np.asarray(np.log1p(variation(amounts, grades) ** 2) / np.log(_size(grades)))


def concentration_change(amounts: Array, initial: Array, grades: Array) -> Array:
    """The ECB's z for a rise in CV. NaN if the grades are now equally full."""
    now = variation(amounts, grades)
    scale = np.where(now > 1e-12, now * np.sqrt(0.5 + now**2), np.nan)
    return np.asarray(np.sqrt(_size(grades) - 1) * (now - variation(initial, grades)) / scale)


def same_mix_test(obligors: Array, initial: Array) -> Array:
    """The p-value of Pearson's chi-square test that two years are samples of one mix of grades."""
    both = obligors + initial
    sizes = obligors.sum(axis=-1) * initial.sum(axis=-1)
    misses = (_shares(obligors) - _shares(initial)) ** 2 / np.maximum(both, 1)
    return np.asarray(chdtrc(np.maximum((both > 0).sum(axis=-1) - 1, 1), sizes * misses.sum(-1)))


def stability_index(obligors: Array, initial: Array) -> Array:
    """The population stability index. A grade empty on one side only has half an obligor there."""
    used = (obligors > 0) | (initial > 0)
    now, then = (_shares(np.maximum(side, 0.5) * used) for side in (obligors, initial))
    return np.asarray(((now - then) * np.log((now + ~used) / (then + ~used))).sum(axis=-1))
