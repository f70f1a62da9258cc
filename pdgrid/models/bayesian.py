"""What the methods with a prior share."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import ClassVar, Self

from pydantic import model_validator

from pdgrid.errors import CellFailure, suggest
from pdgrid.models import words
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.expert import EXPERT_VARIABLES, CountCdf, binomial_cdf, check_expert
from pdgrid.models.method import SampledMethod, Variables
from pdgrid.models.prior_keys import BoundAsUpper, NamedPrior, PriorKey, PriorTable
from pdgrid.numerics.priors import Prior


class BayesianMethod(SampledMethod):
    has_posterior: ClassVar[bool] = True
    ordered_prior: ClassVar[bool] = False
    takes_bound: ClassVar[bool] = False
    """Whether a prior's `upper` may be a confidence bound."""

    prior: PriorKey = NamedPrior(kind="jeffreys")
    priors: dict[str, PriorKey] = {}  # noqa: RUF012  (pydantic copies defaults)

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        uppers = [getattr(table, "upper", None) for table in self.prior_tables()]
        if not self.takes_bound and any(isinstance(upper, BoundAsUpper) for upper in uppers):
            raise ValueError(
                f'upper must be a number for {self.method}; a confidence bound is for "long_run"'
            )
        return self

    def prior_tables(self) -> list[PriorTable]:
        return [self.prior, *self.priors.values()]

    def has_expert(self) -> bool:
        return not all(isinstance(table, NamedPrior) for table in self.prior_tables())

    def priors_of(self, grades: Sequence[str]) -> tuple[Prior, ...]:
        usual = self.prior.build()
        return tuple(self.priors[g].build() if g in self.priors else usual for g in grades)

    def draws_grades_together(self) -> bool:
        return True

    def has_comparable_evidence(self) -> bool:
        """A prior that was fitted to the counts, or has no finite mass, gives none."""
        tables = self.prior_tables()
        if any(isinstance(getattr(table, "upper", None), BoundAsUpper) for table in tables):
            return False
        correlations = (getattr(self, key, 0) for key in ("asset_correlation", "time_correlation"))
        return "estimate" not in correlations and not any(t.build().improper for t in tables)

    def explain(self, settings: words.Settings) -> Iterator[str]:
        yield f"The prior is {words.prior(settings['prior'])}."
        for grade, prior in settings["priors"].items():
            yield f"For grade {grade}, the prior is {words.prior(prior)}."
        if on := settings.get("prior_on"):
            pds = "PDs of the window" if on == "window" else "long-run PDs"
            yield f"The prior is on the {pds}."

    def check_grades(self, scales: dict[str, list[str]]) -> None:
        known = dict.fromkeys(grade for scale in scales.values() for grade in scale)
        for grade in self.priors:
            if grade not in known:
                raise ValueError(f"priors: there is no grade {grade!r}; {suggest(grade, known)}")
        if self.ordered_prior:
            for scale in dict.fromkeys(map(tuple, scales.values())):
                _check_room(scale, self.priors_of(scale))

    def variables(self) -> Variables:
        return super().variables() | dict.fromkeys(
            EXPERT_VARIABLES if self.has_expert() else (), ()
        )

    def count_cdf(self, grade: Counts, estimate: Estimate) -> CountCdf:
        """The distribution of one grade's total defaults at given PDs."""
        return partial(binomial_cdf, grade.obligors.sum())

    def weigh_experts(self, counts: Counts, estimate: Estimate) -> None:
        """Store how each grade's prior stands against its counts."""
        pairs = zip(self.priors_of(counts.grades), counts.each_grade(), strict=True)
        checks = [check_expert(p, grade, self.count_cdf(grade, estimate)) for p, grade in pairs]
        joined = Estimate.side_by_side(checks)
        estimate.graded |= joined.graded
        estimate.warnings += joined.warnings

    def finish(self, counts: Counts, estimate: Estimate) -> None:
        empty = [g for g, n in zip(counts.grades, counts.totals()[0], strict=True) if n == 0]
        if empty:
            source = "the prior and the order" if self.ordered_prior else "the prior"
            estimate.warnings.append(
                f"no obligors in {', '.join(empty)}: the estimate comes from {source} alone"
            )
        if self.has_expert():
            self.weigh_experts(counts, estimate)
            tables = dict.fromkeys(self.priors.get(grade, self.prior) for grade in counts.grades)
            if missed := [statement for table in tables for statement in table.missed()]:
                estimate.warnings.append(f"the elicited prior misses the {', '.join(missed)}")
        super().finish(counts, estimate)


def require_proper(counts: Counts, prior: Prior) -> None:
    """Fail unless the posterior of the worst grade in `counts` has finite mass."""
    if prior.improper and not counts.survivors[:, -1].any():
        raise CellFailure(
            f"grade {counts.grades[-1]} has no survivor, so the conservative prior gives no "
            'posterior; limit it, as in prior = {kind = "conservative", upper = 0.99}, or use '
            "another prior"
        )


def _check_room(grades: Sequence[str], priors: Sequence[Prior]) -> None:
    """Give each grade the lowest PD open to it; some grade finds none if no curve exists."""
    least, set_by = 0.0, grades[0]
    for grade, prior in zip(grades, priors, strict=True):
        open_pieces = [piece.lower for piece in prior.pieces if piece.top > least]
        if not open_pieces:
            raise ValueError(
                f"the priors leave no ordered curve: grade {set_by!r} must be above {least:g}, "
                f"but the worse grade {grade!r} must be below {prior.support[1]:g}"
            )
        if min(open_pieces) > least:
            least, set_by = min(open_pieces), grade
