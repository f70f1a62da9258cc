"""What a user may set in a validation."""

import math
from dataclasses import dataclass

from pdgrid.errors import InputError
from pdgrid.models.keys import fraction

USUAL_CORRELATION = 0.12
"""For PDs without one of their own: the least that the Basel formula gives corporate exposures."""
USUAL_TIME_CORRELATION = 0.3
"""For PDs without one of their own: the value of Pluto and Tasche's example."""


@dataclass(frozen=True)
class Options:
    years: tuple[int, ...] = ()
    """The years to test; all if empty."""
    asset_correlation: float | None = None
    time_correlation: float | None = None
    initial_year: int | None = None
    initial_auc: float | None = None
    by_grade: bool | None = None
    """Whether each grade gets the exact test too, and the power of its normal test."""

    def __post_init__(self) -> None:
        for kind, value in (("asset", self.asset_correlation), ("time", self.time_correlation)):
            if value is not None and not 0 <= value < 1:
                hint = f"; did you mean {value / 100:g}?" if 1 < value < 100 else ""
                raise InputError(f"the {kind} correlation must be in [0, 1); found {value:g}{hint}")
        if self.initial_auc is not None:
            try:
                fraction()(self.initial_auc)
            except ValueError as error:
                raise InputError(f"the initial AUC: {error}") from None

    def correlations(self, rho: float, theta: float) -> tuple[float, float]:
        """Asset and time correlation: as given, or else the calibration's own, or the usual."""
        if not rho > 0:
            rho, theta = USUAL_CORRELATION, USUAL_TIME_CORRELATION
        theta = USUAL_TIME_CORRELATION if math.isnan(theta) else theta
        return (
            rho if self.asset_correlation is None else self.asset_correlation,
            theta if self.time_correlation is None else self.time_correlation,
        )
