"""`cap` and `qmm`: curves with two parameters, fitted to a mean PD and a discriminatory power."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator
from scipy.special import ndtri

from pdgrid.errors import CellFailure
from pdgrid.models.adjustments import shift_logits
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.keys import fraction, number
from pdgrid.models.method import Method, Variables
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.ranking import accuracy_ratio, worse_and_half

CentralTendency = Annotated[float | Literal["observed"], BeforeValidator(fraction("observed"))]
AccuracyRatio = Annotated[
    float | Literal["observed"],
    BeforeValidator(number("a ratio in [0, 1)", lambda value: 0 <= value < 1, "observed")),
]


def _ratio(pds: Floats, shares: Floats) -> float:
    """The accuracy ratio that PDs imply, given the grades' shares of the obligors."""
    return accuracy_ratio(pds * shares, (1 - pds) * shares)


class _Curve(Method):
    premises = ("The curve's shape is imposed. There is no posterior, and so no interval.",)

    engine: Literal["quadrature"] = "quadrature"
    central_tendency: CentralTendency = "observed"

    def variables(self) -> Variables:
        return super().variables() | {"accuracy_ratio": (), "central_tendency": ()}

    def seconds(self, counts: Counts, scenarios: int) -> float:
        return 0.003

    def shares(self, counts: Counts) -> Floats:
        obligors = counts.totals()[0]
        if np.count_nonzero(obligors) < 2:
            raise CellFailure(f"{self.method} needs at least two grades with obligors")
        return np.asarray(obligors / obligors.sum())

    def observed_rates(self, counts: Counts, remedy: str) -> Floats:
        obligors, defaults = counts.totals()
        if not 0 < defaults.sum() < obligors.sum():
            missing = "survivors" if defaults.any() else "defaults"
            raise CellFailure(f"there are no {missing} to fit the curve to; give {remedy}")
        return np.asarray(defaults / np.maximum(obligors, 1))

    def target_mean(self, counts: Counts) -> float:
        if not isinstance(self.central_tendency, str):
            return self.central_tendency
        rates = self.observed_rates(counts, "central_tendency and accuracy_ratio")
        return float((rates * self.shares(counts)).sum())

    def steepness(
        self, counts: Counts, curve: Callable[[float], Floats], wanted: float | str
    ) -> float:
        """The steepness at which `curve` has the wanted accuracy ratio."""
        from scipy.optimize import brentq

        shares = self.shares(counts)
        if isinstance(wanted, str):
            wanted = _ratio(self.observed_rates(counts, "accuracy_ratio"), shares)
        if wanted < -1e-12:
            raise CellFailure(
                f"the observed accuracy ratio is negative ({wanted:.3g}), so the curve would "
                "fall; check the grade order, or give accuracy_ratio"
            )
        if wanted < 1e-12:
            return 0.0
        high = 1.0
        while (reached := _ratio(curve(high), shares)) < wanted + 1e-9:
            if high > 1e4:
                raise CellFailure(
                    f"an accuracy ratio of {wanted:.6g} cannot be reached: with these grades "
                    f"the curve stays below {reached:.6g}; give a lower accuracy_ratio"
                )
            high *= 2
        root = brentq(lambda x: _ratio(curve(x), shares) - wanted, 0, high, xtol=1e-13)
        return float(root)

    def result(self, counts: Counts, pds: Floats, **parameters: float) -> Estimate:
        if pds.max() > 1 or pds.min() <= 0:
            grade = int(pds.argmax() if pds.max() > 1 else pds.argmin())
            raise CellFailure(
                f"the curve is too steep: it gives grade {counts.grades[grade]} a PD of "
                f"{pds[grade]:.3g}; give a lower accuracy_ratio"
            )
        estimate, shares = Estimate.exact(pds), self.shares(counts)
        estimate.overall["accuracy_ratio"] = _ratio(pds, shares)
        estimate.overall["central_tendency"] = (pds * shares).sum()
        estimate.overall |= parameters
        return estimate


class Cap(_Curve):
    """Van der Burgt's curve: PD is proportional to exp(-k X), X being a share of the obligors.

    By default k is fitted to the observed cumulative accuracy profile by least squares, and X is
    the share in the grade or worse, as in Joseph's Table 6. With an `accuracy_ratio`, X is taken
    at the middle of the grade, and k is such that the grades' PDs have exactly that ratio.
    """

    description = (
        "The PDs follow van der Burgt's exponential cumulative accuracy profile, at a given or "
        "observed mean PD."
    )

    accuracy_ratio: AccuracyRatio | None = None

    def variables(self) -> Variables:
        return super().variables() | {"cap_k": ()}

    def solve(self, counts: Counts) -> Estimate:
        shares, mean = self.shares(counts), self.target_mean(counts)
        position = worse_and_half(shares) + 0.5 * shares * (self.accuracy_ratio is None)

        def curve(k: float) -> Floats:
            shape = np.exp(np.minimum(-k * (position - position[shares > 0].min()), 700))
            return np.asarray(shape * (mean / (shares * shape).sum()))

        if self.accuracy_ratio is None:
            defaults = self.observed_rates(counts, "accuracy_ratio") * shares
            k = _least_squares(position, defaults[::-1].cumsum()[::-1] / defaults.sum())
        else:
            k = self.steepness(counts, curve, self.accuracy_ratio)
        return self.result(counts, curve(k), cap_k=k)


def _least_squares(obligors: Floats, defaults: Floats) -> float:
    """The k of (1 - exp(-k X)) / (1 - exp(-k)) that fits the shares in each grade or worse."""
    from scipy.optimize import minimize_scalar

    def loss(k: float) -> float:
        return float(((np.expm1(-k * obligors) / np.expm1(-k) - defaults) ** 2).sum())

    if np.allclose(obligors, defaults, rtol=0, atol=1e-9):
        return 0.0
    trials = np.geomspace(1e-4, 1e5, 180)
    losses = np.array([loss(k) for k in trials])
    best = int(losses.argmin())
    if best == 0:
        raise CellFailure(
            "defaults do not rise towards the worse grades, so the curve would fall; check the "
            "grade order, or give accuracy_ratio"
        )
    if losses[-1] <= losses[best] + 1e-20:
        raise CellFailure("all defaults are in the worst grade, so no k fits; give accuracy_ratio")
    return float(minimize_scalar(loss, tuple(trials[best - 1 : best + 2]), tol=1e-10).x)


class Qmm(_Curve):
    """Tasche's quasi moment matching: logit(PD) = a + b probit(F).

    F is the share of the survivors in worse grades, plus half of the grade's own.
    """

    description = (
        "The PDs follow a logistic curve whose mean and accuracy ratio match given or observed "
        "ones: Tasche's quasi moment matching."
    )

    accuracy_ratio: AccuracyRatio = "observed"

    def variables(self) -> Variables:
        return super().variables() | {"qmm_intercept": (), "qmm_slope": ()}

    def solve(self, counts: Counts) -> Estimate:
        shares, mean = self.shares(counts), self.target_mean(counts)
        survivors = counts.survivors.sum(axis=0)
        if not survivors.any():
            raise CellFailure("there are no survivors to place the grades by")
        worse = worse_and_half(survivors)
        placed = np.clip(worse, 0.25, survivors.sum() - 0.25)
        scores = ndtri(placed / survivors.sum())
        slope = -self.steepness(
            counts, lambda b: shift_logits(-b * scores, shares, mean)[0], self.accuracy_ratio
        )
        pds, intercept = shift_logits(slope * scores, shares, mean)
        estimate = self.result(counts, pds, qmm_intercept=intercept, qmm_slope=slope)
        if moved := [counts.grades[g] for g in np.flatnonzero(placed != worse)]:
            estimate.warnings.append(
                f"no survivors in {', '.join(moved)} at the end of the scale, so the curve is "
                "extended as if there were half a survivor"
            )
        return estimate
