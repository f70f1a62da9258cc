"""Default correlation and asset correlation, each from the other.

Two obligors with the PDs p and q default together with the probability Phi_2(h, k; rho), where h
and k are the PDs' probits. Its excess over pq is the integral over r, from 0 to rho, of the
bivariate normal density at (h, k) with correlation r (Plackett's identity). Taken that way, no
digits are lost to a subtraction, however small the PDs are.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from pdgrid.errors import InputError
from pdgrid.numerics.compiled import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_HALVINGS = 60


def default_correlation(
    pd: ArrayLike, asset_correlation: ArrayLike, other_pd: ArrayLike | None = None
) -> Any:
    """The correlation of two obligors' default indicators under the one-factor model.

    Parameters
    ----------
    pd
        The long-run PD, as a fraction. All arguments may be arrays.
    asset_correlation
        From 0 to below 1.
    other_pd
        The second obligor's PD, if it differs.

    Returns
    -------
    float or numpy.ndarray
        The default correlation.

    Examples
    --------
    >>> round(pdgrid.default_correlation(0.01, 0.12), 4)
    0.0118
    """
    first, second, rho = _checked(pd, other_pd, asset_correlation, "asset_correlation")
    return _plain(_of_angle(first, second, np.arcsin(rho)))


def asset_correlation(
    pd: ArrayLike, default_correlation: ArrayLike, other_pd: ArrayLike | None = None
) -> Any:
    """The asset correlation that gives a default correlation, as outside studies quote it.

    Parameters
    ----------
    pd
        The long-run PD, as a fraction. All arguments may be arrays.
    default_correlation
        From 0 to below 1. Two unequal PDs allow less.
    other_pd
        The second obligor's PD, if it differs.

    Returns
    -------
    float or numpy.ndarray
        The asset correlation.

    Examples
    --------
    >>> round(pdgrid.asset_correlation(0.01, 0.02), 3)
    0.176
    """
    first, second, wanted = _checked(pd, other_pd, default_correlation, "default_correlation")
    lower, upper = np.minimum(first, second), np.maximum(first, second)
    largest = np.sqrt(lower * (1 - upper) / (upper * (1 - lower)))
    if (beyond := wanted >= largest).any():
        raise InputError(
            f"PDs of {first[beyond][0]:g} and {second[beyond][0]:g} allow a default correlation "
            f"only below {largest[beyond][0]:.4g}; found {wanted[beyond][0]:g}"
        )
    angle = np.zeros(wanted.shape)
    for step in np.pi / 4 * 0.5 ** np.arange(_HALVINGS):
        angle += np.where(_of_angle(first, second, angle + step) < wanted, step, 0)
    return _plain(np.sin(angle))


def _of_angle(first: Floats, second: Floats, angle: Floats) -> Floats:
    """The default correlation at rho = sin(angle), in which the integrand has no pole."""
    h, k, total = ndtri(first), ndtri(second), np.zeros(angle.shape)
    log_scale = -0.5 * (np.log(first * (1 - first)) + np.log(second * (1 - second)))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        at = angle * (node + 1) / 2
        exponent = (h - k) ** 2 / (2 * np.cos(at) ** 2) + h * k / (1 + np.sin(at))
        total += weight * np.exp(log_scale - exponent)
    return np.asarray(total * angle / (4 * np.pi))


def _checked(
    pd: ArrayLike, other_pd: ArrayLike | None, correlation: ArrayLike, name: str
) -> tuple[Floats, Floats, Floats]:
    given = pd, pd if other_pd is None else other_pd, correlation
    try:
        first, second, values = np.broadcast_arrays(*(np.asarray(x, float) for x in given))
    except (TypeError, ValueError) as error:
        raise InputError(f"expected numbers, or arrays of them that match: {error}") from None
    for pds in (first, second):
        if (wrong := ~((pds > 0) & (pds < 1))).any():
            raise InputError(f"a PD must be a fraction between 0 and 1; found {pds[wrong][0]:g}")
    if (wrong := ~((values >= 0) & (values < 1))).any():
        raise InputError(f"{name} must be a fraction from 0 to below 1; found {values[wrong][0]:g}")
    return first, second, values


def _plain(values: Floats) -> Any:
    return values if values.ndim else float(values)
