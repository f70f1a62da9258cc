"""Priors as a job writes them."""

from functools import lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator, model_validator

from pdgrid.errors import suggest
from pdgrid.models.elicitation import Statements, compare, fit_beta
from pdgrid.models.keys import Fraction, Lower, Positive, Table, Upper, number
from pdgrid.numerics.priors import LEAST_SHAPE, LEAST_SHAPE_AT_EDGE, Piece, Prior

_SHAPES = {"jeffreys": (0.5, 0.5), "uniform": (1.0, 1.0), "conservative": (1.0, 0.0)}
_upper = number("a PD in (0, 1], or a table with a confidence", lambda value: 0 < value <= 1)


class PriorTable(Table):
    kind: str

    def build(self) -> Prior:
        raise NotImplementedError

    def missed(self) -> list[str]:
        """The expert's statements that the prior does not honour."""
        return []


class BoundAsUpper(Table):
    """A limit at the upper confidence bound of the cell's own data, as in Tasche's appendices."""

    confidence: Fraction
    counts: Literal["binomial", "poisson", "cohort"] = "poisson"


class NamedPrior(PriorTable):
    upper: float | BoundAsUpper = 1.0

    @field_validator("upper", mode="before")
    @classmethod
    def _number_or_bound(cls, value: Any) -> Any:
        table = isinstance(value, dict | BoundAsUpper)
        return BoundAsUpper.model_validate(value) if table else _upper(value)

    def build(self, upper: float = 1.0) -> Prior:
        cap = upper if isinstance(self.upper, BoundAsUpper) else self.upper
        return Prior((Piece(*_SHAPES[self.kind], cap=cap),))


class BetaPrior(PriorTable):
    kind: str = "beta"
    alpha: Positive
    beta: Positive
    lower: Lower = 0.0
    upper: Upper = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError(f"lower ({self.lower:g}) must be below upper ({self.upper:g})")
        for name, inside in (("alpha", self.lower > 0), ("beta", self.upper < 1)):
            least = LEAST_SHAPE_AT_EDGE if inside else LEAST_SHAPE
            if not least <= getattr(self, name) <= 1e10:
                raise ValueError(
                    f"{name} must be from {least} to 1e10 on this support, or the prior's mass "
                    "lies closer together than floating-point numbers can tell apart"
                )
        return self

    def build(self) -> Prior:
        return Prior((Piece(self.alpha, self.beta, self.lower, self.upper),), expert=True)


class ElicitedPrior(Statements, PriorTable):
    kind: str = "elicited"

    def build(self) -> Prior:
        return Prior((_fitted(self.model_dump_json(exclude={"kind", "weight"})),), expert=True)

    def missed(self) -> list[str]:
        comparisons = compare(self, self.build().pieces[0])
        return [
            f"{c.statement} {c.stated:g} (fitted {c.fitted:.3g})"
            for c in comparisons
            if not c.honoured
        ]


@lru_cache(maxsize=1024)
def _fitted(statements: str) -> Piece:
    return fit_beta(Statements.model_validate_json(statements))


class BetaComponent(BetaPrior):
    weight: Positive


class ElicitedComponent(ElicitedPrior):
    weight: Positive


def _by_kind(kinds: dict[str, type[PriorTable]], default: str | None = None) -> BeforeValidator:
    def choose(value: Any) -> PriorTable:
        if isinstance(value, PriorTable):
            return value
        table = {"kind": value} if isinstance(value, str) else value
        kind = table.get("kind", default) if isinstance(table, dict) else None
        if not isinstance(kind, str):
            raise ValueError(f"expected a prior's name or a table with a kind, found {value!r}")
        if kind not in kinds:
            raise ValueError(f"unknown prior {kind!r}; {suggest(kind, kinds)}")
        return kinds[kind].model_validate(table)

    return BeforeValidator(choose)


Component = Annotated[
    BetaComponent | ElicitedComponent,
    _by_kind({"beta": BetaComponent, "elicited": ElicitedComponent}, "beta"),
]


class MixturePrior(PriorTable):
    """Several experts. Weights are relative."""

    components: tuple[Component, ...] = Field(min_length=1, max_length=50)

    def missed(self) -> list[str]:
        return [statement for component in self.components for statement in component.missed()]

    def build(self) -> Prior:
        total = sum(component.weight for component in self.components)
        pieces = ((c.build().pieces[0], c.weight / total) for c in self.components)
        return Prior(
            tuple(Piece(p.alpha, p.beta, p.lower, p.upper, weight=w) for p, w in pieces),
            expert=True,
        )


PriorKey = Annotated[
    SerializeAsAny[PriorTable],
    _by_kind(
        dict.fromkeys(_SHAPES, NamedPrior)
        | {"beta": BetaPrior, "mixture": MixturePrior, "elicited": ElicitedPrior}
    ),
]
