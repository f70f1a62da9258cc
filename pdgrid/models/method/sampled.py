"""What a method with a Monte Carlo engine adds: its proposals, and how many scenarios it draws."""

from typing import Annotated, ClassVar, Literal, Self

from numpy.random import SeedSequence
from pydantic import Field, model_validator

from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.keys import Fraction, whole
from pdgrid.models.method.base import Method
from pdgrid.models.proposal import Proposal
from pdgrid.numerics.axes import level_index
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.sampling.sobol import NET_SIZE

MAX_SCENARIOS = 2**36
MEAN_PRECISION, QUANTILE_PRECISION = 0.005, 0.01
"""The relative standard errors that the defaults reach: of each mean and median estimate, and of
each 95% quantile."""

ScenarioCount = Annotated[int, whole(2, MAX_SCENARIOS)]


class SampledMethod(Method):
    """A method that has a Monte Carlo engine."""

    chunk_size: ClassVar[int] = NET_SIZE
    """The most scenarios that one stream draws."""
    tops_up: ClassVar[bool] = False
    """Whether a cell that just misses its precision keeps its scenarios, and draws further chunks.
    That pays where the proposal is costly to fit, and gains little from one large Sobol net."""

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
        targets = {0.95: QUANTILE_PRECISION} if self.tolerance is None else {}
        if self.estimate == "median":
            targets[0.5] = self.tolerance or MEAN_PRECISION
        for level, target in targets.items() if "pd_quantile" in graded else ():
            at = level_index(level)
            ratios.append(graded["pd_quantile_se"][:, at] / graded["pd_quantile"][:, at] / target)
        return max(float(ratio.max()) for ratio in ratios)

    def prepare(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> list[Proposal]:
        """One proposal, or one per grade where grades are weighted apart."""
        raise NotImplementedError
