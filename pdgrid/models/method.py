"""What a method must provide, and the keys that all methods share.

A method is a table of settings with behaviour. Without Monte Carlo it **solves** a cell. With it,
it **prepares** proposals from the cell's counts; each proposal **draws** chunks of scenarios from
the streams that it is handed and **summarises** their merged sums. The engine does all between.
"""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.random import SeedSequence
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from pdgrid.models.adjustments import add_margin, scale_curve, scaling_target
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.keys import Fraction, Lower, Table, Window, fraction, number, whole
from pdgrid.models.proposal import Proposal
from pdgrid.numerics.axes import level_index
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.sobol import NET_SIZE

MAX_SCENARIOS = 2**36
MEAN_PRECISION, QUANTILE_PRECISION = 0.005, 0.01
"""The relative standard errors of each mean and each 95% quantile that the defaults reach."""

ScenarioCount = Annotated[int, whole(2, MAX_SCENARIOS)]
MarginLevel = Annotated[
    float, BeforeValidator(number("a level from 0.001 to 0.999", lambda v: 0.001 <= v <= 0.999))
]
Target = Annotated[
    float | Literal["pooled", "average", "bound"],
    BeforeValidator(fraction("pooled", "average", "bound")),
]
Variables = dict[str, tuple[str, ...]]
"""Names in the store, each with the dimensions that it has here beyond its usual ones."""


class Method(Table):
    """A calibration: one method with its settings."""

    has_posterior: ClassVar[bool] = False
    keeps_order: ClassVar[bool] = True
    """Whether `pd_final` is made to rise from grade to grade."""

    method: str
    window: Window = 1
    engine: Literal["montecarlo", "quadrature"] = "quadrature"
    scale_to: Target | None = None
    scale_by: Literal["factor", "logit"] = "factor"
    scale_up_only: StrictBool = False
    margin: MarginLevel | None = None
    floor: Lower | None = None

    @model_validator(mode="after")
    def _check_adjustments(self) -> Self:
        if self.margin is not None and not self.has_posterior:
            raise ValueError(f"margin is a posterior quantile, and {self.method} has no posterior")
        if self.scale_to == "bound" and self.method != "prudent":
            raise ValueError('scale_to = "bound" is for method = "prudent"')
        if self.scale_to is None and (self.scale_by != "factor" or self.scale_up_only):
            raise ValueError("scale_by and scale_up_only need scale_to")
        return self

    def check_grades(self, scales: dict[str, list[str]]) -> None:
        """Before any work, raise ValueError if the settings do not fit the portfolios' grades."""

    def regroup(self, counts: Counts) -> Counts:
        """The counts under the grades for which results are stored."""
        return counts

    def variables(self) -> Variables:
        """What is stored beyond the variables that every calibration has."""
        steps = {
            "pd_monotone": self.keeps_order and self.may_invert(),
            "pd_scaled": self.scale_to is not None,
            "scale_target": self.scale_to is not None,
            "pd_margin": self.margin is not None,
            "pd_with_margin": self.margin is not None,
        }
        return {name: () for name, used in steps.items() if used}

    def coordinates(self) -> dict[str, list[float]]:
        """The values of dimensions that depend on the settings."""
        return {}

    def may_invert(self) -> bool:
        """Whether a better grade can get a higher `pd` than a worse one."""
        return False

    def seconds(self, counts: Counts, scenarios: int) -> float:
        """A nominal cost, by which the engine sizes tasks. It depends on no machine."""
        return 0.002 + 0.0005 * len(counts.grades)

    def solve(self, counts: Counts) -> Estimate:
        """The deterministic answer."""
        raise NotImplementedError

    def finish(self, counts: Counts, estimate: Estimate) -> None:
        """Add what does not depend on the engine, ending with the steps to `pd_final`."""
        graded, obligors = estimate.graded, counts.totals()[0]
        graded["obligors"], graded["defaults"] = counts.totals()
        curve = graded["pd"]
        if self.keeps_order and self.may_invert():
            curve = graded["pd_monotone"] = np.maximum.accumulate(curve)
            raised = (curve > graded["pd"]).reshape(len(curve), -1).any(axis=1)
            if raised.any():
                names = ", ".join(np.array(counts.grades, object)[raised])
                estimate.warnings.append(
                    f"pd is out of order at {names}; pd_final takes the running maximum"
                )
        if self.scale_to is not None:
            target = scaling_target(self.scale_to, counts, graded["pd"])
            estimate.overall["scale_target"] = target
            curve = scale_curve(curve, obligors, target, self.scale_by, self.scale_up_only)
            graded["pd_scaled"] = curve
        if self.margin is not None:
            graded["pd_margin"], curve = add_margin(curve, graded, self.margin, self.keeps_order)
            graded["pd_with_margin"] = curve
        graded["pd_final"] = np.maximum(curve, self.floor or 0.0)


class SampledMethod(Method):
    """A method that has a Monte Carlo engine."""

    chunk_size: ClassVar[int] = NET_SIZE
    """The most scenarios that one stream draws."""

    engine: Literal["montecarlo", "quadrature"] = "montecarlo"
    proposal: Literal["adapted", "prior"] = "adapted"
    runs: Annotated[int, whole(2, 10_000)] = 16
    scenarios: ScenarioCount | None = None
    tolerance: Fraction | None = None
    max_scenarios: ScenarioCount | None = Field(None, description="2^26 with a tolerance")

    @model_validator(mode="after")
    def _check_effort(self) -> Self:
        if self.scenarios is not None and (self.tolerance or self.max_scenarios):
            raise ValueError("give scenarios, or tolerance and max_scenarios, but not both")
        for key in ("scenarios", "max_scenarios"):
            if (getattr(self, key) or self.runs) < self.runs:
                raise ValueError(f"{key} counts over all runs, so it must be at least {self.runs}")
        return self

    def run_size(self) -> int:
        """The scenarios per run that a cell starts with."""
        return 1024 if self.proposal == "adapted" else 65_536

    def first_scenarios(self) -> int:
        if self.scenarios is not None:
            return -(-self.scenarios // self.runs) * self.runs
        return min(self.run_size() * self.runs, self.most_scenarios())

    def most_scenarios(self) -> int:
        """Where the search for precision stops."""
        if self.scenarios is not None:
            return self.first_scenarios()
        usual = 2**26 if self.tolerance else 2**20
        return (
            (self.max_scenarios or max(usual, self.run_size() * self.runs)) // self.runs * self.runs
        )

    def shortfall(self, estimate: Estimate) -> float:
        """The largest ratio of a standard error to its target; 0 if `scenarios` is given."""
        if self.scenarios is not None:
            return 0.0
        graded = estimate.graded
        ratios: list[Floats] = [graded["pd_se"] / graded["pd"] / (self.tolerance or MEAN_PRECISION)]
        if self.tolerance is None and "pd_quantile" in graded:
            high = level_index(0.95)
            error = graded["pd_quantile_se"][:, high] / graded["pd_quantile"][:, high]
            ratios.append(error / QUANTILE_PRECISION)
        return max(float(ratio.max()) for ratio in ratios)

    def prepare(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> list[Proposal]:
        """One proposal, or one per grade where grades are weighted apart."""
        raise NotImplementedError
