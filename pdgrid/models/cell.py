"""What goes into a method for one cell, and what comes out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdgrid.errors import COLLAPSED
from pdgrid.numerics.compiled import Floats, Ints
from pdgrid.numerics.marginals import Marginals
from pdgrid.numerics.sampling.sums import Pooled


@dataclass(frozen=True, eq=False)
class Counts:
    """One portfolio's counts in one window, shape (years, grades), best grade first."""

    years: Ints
    grades: tuple[str, ...]
    obligors: Floats
    defaults: Floats
    notes: tuple[str, ...] = ()
    """Warnings that only the counts outside the window could give."""
    moves: Floats | None = None
    """For a method that uses them, where the window's survivors ended their year: a row for each
    grade, a column for each grade, and a last one for those who left."""

    @property
    def survivors(self) -> Floats:
        return self.obligors - self.defaults

    def totals(self) -> tuple[Floats, Floats]:
        """Each grade's obligors and defaults, summed over the years."""
        return self.obligors.sum(axis=0), self.defaults.sum(axis=0)

    def names(self, chosen: ArrayLike) -> str:
        """Some of the grades, for a message."""
        return ", ".join(np.array(self.grades, object)[np.asarray(chosen)])

    def with_moves(self, moves: Floats, scale: Sequence[str]) -> "Counts":
        """`moves` are on a scale that may have more grades. If all are 0, nothing is added."""
        if not moves.any():
            return self
        notes = (*self.notes, *folding_notes(moves, scale, self.grades))
        return replace(self, notes=notes, moves=folded_moves(moves, scale, self.grades))

    def pooled(self, name: str, first: int = 0) -> "Counts":
        """The grades from `first` to the worst as one grade."""
        obligors, defaults = (
            counts[:, first:].sum(axis=1, keepdims=True)
            for counts in (self.obligors, self.defaults)
        )
        return Counts(self.years, (name,), obligors, defaults)

    def each_grade(self) -> list["Counts"]:
        return [
            Counts(self.years, (grade,), self.obligors[:, [g]], self.defaults[:, [g]])
            for g, grade in enumerate(self.grades)
        ]


def folded_moves(moves: Floats, scale: Sequence[str], grades: Sequence[str]) -> Floats:
    """Moves on a wider scale, with the leavers in a last column, as moves between `grades`.

    A move to another grade ends in the next worse of these, or else in the worst.
    """
    rows, out = [scale.index(grade) for grade in grades], np.zeros((len(grades), len(grades) + 1))
    for column, grade in enumerate(scale):
        worse = (g for g, row in enumerate(rows) if row > column)
        end = grades.index(grade) if grade in grades else next(worse, len(grades) - 1)
        out[:, end] += moves[rows, column]
    out[:, -1] = moves[rows, -1]
    return out


def folding_notes(moves: Floats, scale: Sequence[str], grades: Sequence[str]) -> list[str]:
    """A warning if obligors move below the worst of `grades`."""
    rows = [scale.index(grade) for grade in grades]
    below = [scale[end] for end in range(max(rows) + 1, len(scale)) if moves[rows, end].any()]
    if not below:
        return []
    return [
        f"moves to {', '.join(below)} count as moves to {grades[-1]}, the worst grade with a PD, "
        "so the lifetime PDs are too low; list all grades in `grades`"
    ]


@dataclass
class Estimate:
    """A cell's results under their names in the store. Any warning makes the cell a `warning`."""

    graded: dict[str, Floats] = field(default_factory=dict)
    """Arrays whose first axis is the grade."""
    overall: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def exact(cls, pd: Floats) -> "Estimate":
        return cls({"pd": pd, "pd_se": np.zeros_like(pd)})

    @classmethod
    def sampled(cls, pooled: Pooled, grades: int) -> "Estimate":
        """The estimate whose PDs are the first quantities of the pooled runs."""
        graded = {
            "pd": pooled.mean,
            "pd_sd": pooled.sd,
            "pd_se": pooled.se,
            "pd_by_run": pooled.by_run,
        }
        estimate = cls(
            {name: values[:grades] for name, values in graded.items()},
            {"ess": pooled.ess, "log_evidence": pooled.log_evidence},
        )
        if pooled.collapsed:
            estimate.warn_of_collapse(pooled.count)
        return estimate

    @classmethod
    def side_by_side(cls, parts: Sequence["Estimate"]) -> "Estimate":
        """Join grades that were estimated apart: evidence adds up, and the least ESS counts."""
        if len(parts) == 1:
            return parts[0]
        graded = {name: np.concatenate([p.graded[name] for p in parts]) for name in parts[0].graded}
        overall = dict(parts[0].overall)
        for name, join in (("ess", min), ("log_evidence", sum), ("log_likelihood", sum)):
            if name in overall:
                overall[name] = join([part.overall[name] for part in parts])
        return cls(graded, overall, list(dict.fromkeys(w for p in parts for w in p.warnings)))

    def with_marginals(self, marginals: Marginals, ordered: bool = False) -> "Estimate":
        """Add the first rows of `marginals`, one for each grade."""
        for name, values in marginals._asdict().items():
            self.graded[f"pd_{name}"] = values[: len(self.graded["pd"])]
        if ordered:  # where grades all but coincide, interpolation could swap their quantiles
            self.graded["pd_quantile"] = np.maximum.accumulate(self.graded["pd_quantile"])
        return self

    def warn_of_collapse(self, scenarios: int) -> None:
        self.warnings.append(
            f"{COLLAPSED}: the effective sample size is {self.overall['ess']:.1f} of "
            f"{scenarios:,} scenarios, so these numbers are noise; use the adapted proposal or "
            "more scenarios"
        )
