"""Fitting a four-parameter Beta to an expert's statements (Kiefer, section 6).

The fit minimises the sum of ((fitted - stated) / stated)^2. A stated minimum or maximum is kept as
it is, as it was in effect in Kiefer's fit. An end that is not stated is 0 or 1.
"""

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import field_validator, model_validator

from pdgrid.models.keys import Fraction, Lower, Table, Upper
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.priors import LEAST_SHAPE, LEAST_SHAPE_AT_EDGE, Piece

HONOURED_WITHIN = 0.1
"""A statement is honoured if the fit is within this share of it."""


class Statements(Table):
    minimum: Lower = 0.0
    maximum: Upper = 1.0
    mean: Fraction | None = None
    mode: Fraction | None = None
    median: Fraction | None = None
    quantiles: tuple[tuple[Fraction, Fraction], ...] = ()
    """Pairs of a probability and the PD below which it lies."""

    @field_validator("quantiles", mode="before")
    @classmethod
    def _as_pairs(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        pairs = []
        for level, pd in value.items():
            # TOML reads the bare key 0.25 as the key 25 in a table called 0.
            nested = pd.items() if isinstance(pd, dict) else [(None, pd)]
            pairs += [(float(level if k is None else f"{level}.{k}"), v) for k, v in nested]
        return pairs

    @model_validator(mode="after")
    def _check(self) -> Self:
        stated = self.stated()
        if len(stated) < 2:
            raise ValueError("give at least two of mean, mode, median and quantiles")
        for name, value in stated.items():
            if not self.minimum < value < self.maximum:
                raise ValueError(
                    f"the {name} ({value:g}) must lie between the minimum ({self.minimum:g}) "
                    f"and the maximum ({self.maximum:g})"
                )
        for (low, below), (high, above) in pairwise(self.levels()):
            if low == high or below >= above:
                raise ValueError(
                    f"quantiles must rise with their level, found {below:g} at {low:g} and "
                    f"{above:g} at {high:g}"
                )
        return self

    def levels(self) -> list[tuple[float, float]]:
        return sorted([*self.quantiles, *([(0.5, self.median)] if self.median else [])])

    def stated(self) -> dict[str, float]:
        """The statements that are fitted, by name."""
        named = {"mean": self.mean, "mode": self.mode}
        quantiles = {f"{100 * level:.6g}% quantile": pd for level, pd in self.levels()}
        return {name: value for name, value in named.items() if value is not None} | quantiles

    def implied(self, piece: Piece) -> Floats:
        """What a Beta says in place of each statement."""
        a, b = piece.alpha, piece.beta
        mode = (a - 1) / (a + b - 2) if min(a, b) > 1 else float(a > b)
        unit = [u for u, given in ((a / (a + b), self.mean), (mode, self.mode)) if given]
        named = piece.lower + (piece.upper - piece.lower) * np.array(unit)
        return np.concatenate([named, piece.quantile(np.array([p for p, _ in self.levels()]))])


class Comparison(NamedTuple):
    statement: str
    stated: float
    fitted: float

    @property
    def honoured(self) -> bool:
        return abs(self.fitted - self.stated) <= HONOURED_WITHIN * self.stated


def fit_beta(statements: Statements) -> Piece:
    from scipy.optimize import least_squares

    low, high = statements.minimum, statements.maximum
    stated = np.array(list(statements.stated().values()))
    least = np.log([LEAST_SHAPE_AT_EDGE if edge else LEAST_SHAPE for edge in (low > 0, high < 1)])
    most = np.log(1e9)

    def piece(log_shapes: Floats) -> Piece:
        return Piece(float(np.exp(log_shapes[0])), float(np.exp(log_shapes[1])), low, high)

    def misses(log_shapes: Floats) -> Floats:
        return np.asarray(statements.implied(piece(log_shapes)) / stated - 1)

    centre = (np.median(stated) - low) / (high - low)
    shapes = np.array([centre, 1 - centre]) / min(centre, 1 - centre)
    starts = [np.clip(np.log(size * shapes), least + 0.1, most - 0.1) for size in (0.7, 2, 10, 200)]
    fits = [least_squares(misses, s, bounds=(least, most), xtol=1e-13, gtol=1e-13) for s in starts]
    return piece(min(fits, key=lambda fit: fit.cost).x)


def compare(statements: Statements, piece: Piece) -> list[Comparison]:
    pairs = zip(statements.stated().items(), statements.implied(piece), strict=True)
    return [
        Comparison("minimum", statements.minimum, piece.lower),
        Comparison("maximum", statements.maximum, piece.upper),
        *(Comparison(name, stated, float(fitted)) for (name, stated), fitted in pairs),
    ]
