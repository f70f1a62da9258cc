"""A reference: PDs from outside a cell's own counts, on which its prior is centred."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, StrictStr
from scipy.special import logit

from pdgrid.errors import suggest
from pdgrid.models.cycle.source import Source
from pdgrid.models.keys import Fraction, Table
from pdgrid.numerics.compiled import Floats

_INVESTMENT_GRADE = re.compile(r"(AAA?|BBB)[+-]?|(Aaa?|Baa)[123]?")


class Reference(Table):
    pds: dict[StrictStr, Fraction]
    source: Source | None = None

    def doubts(self) -> list[str]:
        """No investment grade has a PD of 3%, and hardly a scale has most grades above 10%."""
        best = [pd for grade, pd in self.pds.items() if _INVESTMENT_GRADE.fullmatch(grade)]
        if max(best, default=0) < 0.03 and np.median(list(self.pds.values())) <= 0.1:
            return []
        grade, pd = min(self.pds.items(), key=lambda entry: entry[1])
        return [
            f"the reference gives its best grade, {grade}, a PD of {100 * pd:g}%; if its PDs are "
            f"in percent, write {pd / 100:g} for {pd:g}%"
        ]

    def logits(self, grades: Sequence[str]) -> Floats:
        return np.asarray(logit([self.pds[grade] for grade in grades]))

    def check(self, grades: Sequence[str]) -> None:
        for grade in grades:
            if grade not in self.pds:
                spare = [name for name in self.pds if name not in grades]
                hint = f", or rename one of its own: {suggest(grade, spare)}" if spare else ""
                raise ValueError(f"reference: it has no PD for grade {grade!r}; add one{hint}")
        for better, worse in pairwise(grades):
            if self.pds[better] > self.pds[worse]:
                raise ValueError(
                    f"reference: it is out of order: grade {better!r} has {self.pds[better]:g}, "
                    f"and the worse grade {worse!r} only {self.pds[worse]:g}"
                )
        if len(grades) > 1 and self.pds[grades[0]] == self.pds[grades[-1]]:
            raise ValueError(
                f"reference: grades {grades[0]!r} to {grades[-1]!r} all have the same PD; the "
                "worst must have a higher one than the best"
            )


def _reference(value: Any) -> Reference:
    if isinstance(value, Reference):
        return value
    if not isinstance(value, Mapping) or not value:
        raise ValueError(
            "expected PDs by grade, as in {A = 0.0005, B = 0.02}, or the path of a file that "
            f"holds them, found {value!r}"
        )
    if not isinstance(value.get("pds"), Mapping):
        value = {"pds": {str(grade): pd for grade, pd in value.items()}}
    return Reference.model_validate(value)


ReferenceKey = Annotated[Reference, BeforeValidator(_reference)]
