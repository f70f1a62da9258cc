"""Overrides: PDs that a person sets in place of the model's, as the last step."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from pdgrid.errors import CellFailure, suggest
from pdgrid.models.keys import Fraction, Table, whole

OVERRIDE_VARIABLES = "pd_before_override", "pd_override"


def _reason(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"expected the reason for the override as a text, found {value!r}")
    return value


class Override(Table):
    pd: Fraction
    reason: Annotated[str, BeforeValidator(_reason)]
    years: Annotated[tuple[Annotated[int, whole(0, 9999)], ...], Field(min_length=1)] | None = None
    """The years of the cells that it is for; by default, all."""

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping | cls) or "reason" not in dict(keys):
            raise ValueError('an override needs a reason, as in {pd = 0.009, reason = "..."}')
        for key in dict(keys).keys() - cls.model_fields.keys():
            raise ValueError(f"unknown key {key!r}; {suggest(str(key), cls.model_fields)}")
        return keys

    def holds_in(self, year: int) -> bool:
        return self.years is None or year in self.years


def check_floor(overrides: Mapping[str, Override], floor: float | None) -> None:
    for grade, override in overrides.items():
        if override.pd < (floor or 0):
            raise ValueError(
                f"overrides.{grade}: the PD {override.pd:g} is below the floor of {floor:g}"
            )


def check_overrides(
    overrides: Mapping[str, Override], grades: Sequence[str], years: Sequence[int], ordered: bool
) -> None:
    """What is known to be wrong before any PD is computed, given the cells' grades and years."""
    for grade, override in overrides.items():
        if grade not in grades:
            raise ValueError(f"overrides: there is no grade {grade!r}; {suggest(grade, grades)}")
        if not any(map(override.holds_in, years)):
            raise ValueError(
                f"overrides.{grade}: none of its years has a result, the last of which is for "
                f"{years[-1]}; renew the override or remove it"
            )
    for year in years if ordered and overrides else ():
        held = [g for g in grades if g in overrides and overrides[g].holds_in(year)]
        for better, worse in pairwise(held):
            if overrides[better].pd > overrides[worse].pd:
                raise ValueError(f"overrides: {better} is above the worse grade {worse}")


def overridden(
    curve: NDArray[Any], grades: Sequence[str], pds: Mapping[str, float], ordered: bool
) -> tuple[dict[str, NDArray[Any]], list[str]]:
    """The stored variables of this step, and its warnings. `pds` are the overrides by grade."""
    chosen, warnings = np.full(curve.shape, np.nan), []
    for g, grade in enumerate(grades):
        chosen[g] = pds.get(grade, np.nan)
        if (chosen[g] < curve[g]).any():
            warnings.append(
                f"the override lowers the PD of {grade} from {_percent(curve[g].max())} to "
                f"{_percent(pds[grade])}"
            )
    final = np.where(np.isnan(chosen), curve, chosen)
    for g, pair in enumerate(pairwise(grades) if ordered else ()):
        if (final[g] > final[g + 1]).any() and (own := [grade for grade in pair if grade in pds]):
            raise CellFailure(
                f"the override of {own[0]} breaks the order: {pair[0]} would have "
                f"{_percent(final[g].max())}, and the worse grade {pair[1]} only "
                f"{_percent(final[g + 1].min())}; change it, or override both"
            )
    return {"pd_before_override": curve, "pd_override": chosen, "pd_final": final}, warnings


def _percent(pd: float) -> str:
    return f"{100 * pd:.4g}%"
