"""A portfolio's rating scale: the one place that knows how its grades rank."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pdgrid.errors import InputError


@dataclass(frozen=True)
class Scale:
    grades: tuple[str, ...]
    """From best to worst."""
    declared: bool = False
    """Whether the job lists the grades. They then exist in every year, with or without a row."""

    @classmethod
    def recorded(cls, portfolio: str, order: Sequence[str], reading: Mapping[str, Any]) -> "Scale":
        """From the order of the grades that have rows, and the account of the reading."""
        declared = reading.get("declared_grades", {})
        listed = declared.get(portfolio, ()) if isinstance(declared, dict) else declared
        if listed and set(order) <= set(listed):
            return cls(tuple(listed), declared=True)
        return cls(tuple(reading.get("transition_grades", {}).get(portfolio, order)))

    def __iter__(self) -> Iterator[str]:
        return iter(self.grades)

    def __len__(self) -> int:
        return len(self.grades)

    def __str__(self) -> str:
        return ", ".join(self.grades) + (" (declared)" if self.declared else "")

    def rank(self, grade: str) -> int:
        """0 for the best grade."""
        if grade not in self.grades:
            raise InputError(self._unknown_rank(grade))
        return self.grades.index(grade)

    def arrange(self, grades: Iterable[str]) -> list[str]:
        """The distinct labels for the rows of a table: best first, and last what is no grade."""
        wanted = dict.fromkeys(grades)
        return [grade for grade in dict.fromkeys([*self.grades, *wanted]) if grade in wanted]

    def only(self, grades: Collection[str]) -> "Scale":
        return Scale(tuple(grade for grade in self.grades if grade in grades), self.declared)

    def merged(self, other: "Scale") -> "Scale":
        """The one scale that holds both. Where these leave a rank open, the labels must tell it."""
        grades = common_axis([self, other])
        if not (self._is_kept_by(grades) and other._is_kept_by(grades)):
            raise InputError(
                f"the scales {self} and {other} contradict each other; list "
                "all grades from best to worst in `grades`"
            )
        for pair in pairwise(grades):
            if not any(set(pair) <= set(scale) for scale in (self, other)):
                return self.extended(other.grades, consistent_with=other)
        return Scale(tuple(grades), self.declared or other.declared)

    def extended(self, grades: Iterable[str], consistent_with: "Scale | None" = None) -> "Scale":
        """With further grades, whose rank must be evident from the labels, as AAA's is from AA."""
        from pdgrid.tables.grades.scales import evident_order

        new = [grade for grade in grades if grade not in self.grades]
        if not new:
            return self
        order, _ = evident_order([*self.grades, *new]) or ((), "")
        if not all(scale._is_kept_by(order) for scale in (self, consistent_with or self)):
            raise InputError(self._unknown_rank(new[0]))
        return Scale(tuple(order), self.declared)

    def _is_kept_by(self, order: Sequence[str]) -> bool:
        return tuple(grade for grade in order if grade in self.grades) == self.grades

    def _unknown_rank(self, grade: str) -> str:
        return (
            f"the rank of the grade {grade!r} among {self} is not known; list all "
            "grades from best to worst in `grades`"
        )


def common_axis(scales: Iterable[Iterable[Any]]) -> list[Any]:
    """The grades of several portfolios as labels of one array's axis.

    It keeps each scale's order where that is possible, but it is no scale: it ranks nothing.
    """
    distinct = [list(scale) for scale in dict.fromkeys(map(tuple, scales)) if scale]
    axis = []
    while distinct:
        blocked = {grade for scale in distinct for grade in scale[1:]}
        grade = next((s[0] for s in distinct if s[0] not in blocked), distinct[0][0])
        axis.append(grade)
        distinct = [rest for s in distinct if (rest := [g for g in s if g != grade])]
    return axis
