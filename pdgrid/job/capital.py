"""The job's `[capital]` table: the terms on which PDs become risk weights. It changes no cell."""

import datetime
from collections.abc import Collection, Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, ValidationError, model_serializer, model_validator

from pdgrid.errors import InputError, suggest
from pdgrid.models.keys import Table, number

RETAIL = ("mortgage", "revolving", "other_retail")
WITH_SALES = ("corporate", "large_financial")
CLASSES = (*WITH_SALES, "sovereign", *RETAIL)
REGIMES = ("crr3", "basel2", "none")


def _one_of(names: Collection[str]) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, str) or value not in names:
            raise ValueError(f"{value!r} is unknown; {suggest(str(value), names)}")
        return value

    return BeforeValidator(check)


_lgd = number("a fraction from 0 to 1, such as 0.45", lambda value: 0 <= value <= 1)
_maturity = number("a positive number of years, such as 2.5", lambda value: value > 0)
_sales = number("millions of euros, such as 20", lambda value: 0 <= value < 1e6)
_amount = number("an amount of 0 or more", lambda value: value >= 0)


def reporting_date(value: Any) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(value).removesuffix(" 00:00:00"))
    except ValueError:
        raise ValueError(f"expected a date such as 2025-12-31, found {value!r}") from None


class Terms(NamedTuple):
    """All that a risk weight needs beside the PD. The numbers may be arrays."""

    exposure_class: str = "corporate"
    lgd: Any = 0.45
    maturity: Any = 2.5
    sales: Any = None
    regime: str = "crr3"


class TermKeys(Table):
    """Some of the terms. Those that are None are left as they were."""

    exposure_class: Annotated[str, _one_of(CLASSES)] | None = None
    lgd: Annotated[float, BeforeValidator(_lgd)] | None = None
    maturity: Annotated[float, BeforeValidator(_maturity)] | None = None
    sales: Annotated[float, BeforeValidator(_sales)] | None = None
    regime: Annotated[str, _one_of(REGIMES)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping | cls):
            raise ValueError(f"expected a table with keys such as lgd = 0.45, found {keys!r}")
        for key, value in dict(keys).items():
            if key not in cls.model_fields:
                hint = suggest(str(key), cls.model_fields)
                if isinstance(value, Mapping):
                    hint = "one portfolio's terms go in [capital.portfolio.NAME]"
                raise ValueError(f"unknown key {key!r}; {hint}")
        return keys

    def over(self, terms: Terms) -> Terms:
        """These keys in place of those terms. A class without sales drops the earlier sales."""
        given: Any = self.model_dump(include=set(Terms._fields), exclude_none=True)
        terms = terms._replace(**given)
        if terms.exposure_class in WITH_SALES:
            return terms
        if self.sales is not None:
            raise InputError(
                f"sales apply to {' and '.join(WITH_SALES)}, not to {terms.exposure_class}; "
                "leave them out"
            )
        return terms._replace(sales=None)


class CapitalTable(TermKeys):
    portfolio: dict[str, TermKeys] = {}  # noqa: RUF012  (pydantic copies defaults)
    date: Annotated[datetime.date, BeforeValidator(reporting_date)] | None = None
    """The reporting date."""
    exposures: dict[str, dict[str, Annotated[float, BeforeValidator(_amount)]]] | None = None
    """At that date, by portfolio and grade. They weigh each portfolio's last year."""

    @model_serializer(mode="wrap")
    def _record(self, dump: Any) -> dict[str, Any]:
        """Keys that 0.2.0 lacked are recorded only if used, so that its jobs keep their hash."""
        unused = [key for key in ("date", "exposures") if getattr(self, key) is None]
        return {key: value for key, value in dump(self).items() if key not in unused}

    @model_validator(mode="after")
    def _check_sales(self) -> Self:
        for name in ("", *self.portfolio):
            self.terms(name)
        return self

    def terms(self, portfolio: str) -> Terms:
        return self.portfolio.get(portfolio, TermKeys()).over(self.over(Terms()))

    def check_portfolios(self, known: Collection[str]) -> None:
        for name in self.portfolio:
            if name not in known:
                raise InputError(
                    f"capital.portfolio: there is no portfolio {name!r}; {suggest(name, known)}"
                )


def term_keys(keys: Mapping[str, Any], as_options: bool = False) -> TermKeys:
    """Check a function's keywords, or a command's options."""
    try:
        return TermKeys.model_validate(keys)
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0])
        name = f"--{key.replace('_', '-')}" if as_options else key
        raise InputError(f"{name}: {problem['ctx']['error']}") from None
