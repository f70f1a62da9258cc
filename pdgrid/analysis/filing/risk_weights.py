"""The IRB risk weight: Basel CRE31, and Articles 153 and 154 of the CRR."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from pdgrid.analysis.curve import Array
from pdgrid.errors import InputError
from pdgrid.job.capital import RETAIL, Terms, term_keys

LEAST_MATURITY_PD = 1e-5
"""The maturity adjustment has a pole at a PD of 2.927e-6, so it is held at its value here."""
_FLOORS = {"crr3": 0.0005, "basel2": 0.0003, "none": 0.0}


def risk_weight(
    pd: ArrayLike,
    exposure_class: str = "corporate",
    lgd: ArrayLike = 0.45,
    maturity: ArrayLike = 2.5,
    sales: ArrayLike | None = None,
    regime: str = "crr3",
) -> Any:
    """The IRB risk weight of an exposure that has not defaulted, as a fraction.

    With N the normal distribution function, G its inverse and R the class's asset correlation:

        weight = 12.5 LGD [N((G(PD) + sqrt(R) G(0.999)) / sqrt(1 - R)) - PD] MA
        MA = (1 + (M - 2.5) b) / (1 - 1.5 b),  b = (0.11852 - 0.05478 ln PD)^2

    Retail classes have MA = 1. MA has a pole at a PD of 0.00029%, so below 0.001% it keeps the
    value that it has there. That matters only where no floor applies.

    Parameters
    ----------
    pd
        Fractions from 0 to 1. NaN gives NaN. It broadcasts with `lgd`, `maturity` and `sales`.
    exposure_class
        `corporate`, `large_financial`, `sovereign`, `mortgage`, `revolving` or `other_retail`.
    lgd
        The loss given default, a fraction.
    maturity
        M in years, which is held to the range from 1 to 5.
    sales
        A firm's yearly sales in millions of euros. Below 50 they lower R, down to 5.
    regime
        `crr3` floors the PD at 0.05%, or 0.10% for `revolving`. `basel2` floors it at 0.03% and
        multiplies the weight by 1.06. `none` does neither. Sovereigns never have a floor.

    Returns
    -------
    float or numpy.ndarray
        The weights: 0.92 is 92%.

    Examples
    --------
    >>> pdgrid.risk_weight([0.0001, 0.0005, 0.01]).round(4).tolist()
    [0.1965, 0.1965, 0.9232]
    >>> print(f"{pdgrid.risk_weight(0.01, 'mortgage', lgd=0.25):.2%}")
    31.33%
    """
    given = {"pd": pd, "lgd": lgd, "maturity": maturity} | (
        {} if sales is None else {"sales": sales}
    )
    numbers = {name: _numbers(name, value) for name, value in given.items()}
    pds = numbers.pop("pd")
    if (wrong := pds[(pds < 0) | (pds > 1)]).size:
        hint = f"; for {wrong[0]:g}% write {wrong[0] / 100:g}" if 1 < wrong[0] <= 100 else ""
        raise InputError(f"pd: expected a fraction from 0 to 1, found {wrong[0]:g}{hint}")
    names = {"exposure_class": str(exposure_class), "regime": str(regime)}
    for extreme in (np.min, np.max):
        ends = {name: float(extreme(values)) for name, values in numbers.items() if values.size}
        terms = term_keys(names | ends).over(Terms())
    try:
        return weigh(pds, terms._replace(**numbers))[()]  # type: ignore[arg-type]
    except ValueError as error:
        raise InputError(f"the lengths of {', '.join(given)} do not match: {error}") from None


def pd_floor(terms: Terms) -> float:
    if terms.exposure_class == "sovereign":
        return 0.0
    return (
        0.001
        if (terms.exposure_class, terms.regime) == ("revolving", "crr3")
        else _FLOORS[terms.regime]
    )


def weigh(pd: Array, terms: Terms, floored: bool = True) -> Array:
    """The risk weights on terms that have been checked."""
    pd = np.maximum(pd, pd_floor(terms)) if floored else pd
    rho = _correlation(pd, terms)
    stressed = ndtr((ndtri(pd) + np.sqrt(rho) * ndtri(0.999)) / np.sqrt(1 - rho))
    capital = terms.lgd * np.maximum(stressed - pd, 0)
    if terms.exposure_class not in RETAIL:
        b = (0.11852 - 0.05478 * np.log(np.maximum(pd, LEAST_MATURITY_PD))) ** 2
        capital = capital * (1 + (np.clip(terms.maturity, 1, 5) - 2.5) * b) / (1 - 1.5 * b)
    return np.asarray(12.5 * capital * (1.06 if terms.regime == "basel2" else 1))


def _correlation(pd: Array, terms: Terms) -> Any:
    if terms.exposure_class in ("mortgage", "revolving"):
        return 0.15 if terms.exposure_class == "mortgage" else 0.04
    low, high, k = (0.03, 0.16, 35) if terms.exposure_class in RETAIL else (0.12, 0.24, 50)
    rho = high + (low - high) * np.expm1(-k * pd) / np.expm1(-k)
    if terms.sales is not None:
        rho = rho - 0.04 * (1 - (np.clip(terms.sales, 5, 50) - 5) / 45)
    return rho * 1.25 if terms.exposure_class == "large_financial" else rho


def _numbers(name: str, value: ArrayLike) -> Array:
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected numbers, found {value!r:.60}") from None
