"""The top-level job keys that say how to read the data."""

import codecs
import datetime
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
)

from pdgrid.errors import InputError, suggest
from pdgrid.tables.grades.scales import without_notch
from pdgrid.tables.values.texts import grade_label, label

ROLES = (
    "portfolio",
    "year",
    "month",
    "grade",
    "obligors",
    "defaults",
    "order",
    "default_rate",
    "obligor_id",
    "default_flag",
    "survivors",
    "end_grade",
    "pd",
    "ead",
    "end_date",
    "default_date",
    "sequence",
    "defaulted_at_start",
    "second_flag",
    "other_defaults",
    "total",
)
"""What a column can hold: the keys of `columns`."""
_LAYOUT = ("shape", "header_row", "header_rows", "unit_rows", "across")
_SEVERAL = ("portfolio", "defaults", "other_defaults", "default_rate", "total", "obligors")
"""The roles that may list several headers."""
_MEANING = (
    *("grades", "merge_grades", "exclude_grades", "default_values", "cohort_month"),
    *("snapshot_month", "fill_down", "blank_counts", "duplicates", "totals"),
    *("rate_unit", "pd_unit", "exit_values", "spellings", "where"),
)


def _number_as_label(value: Any) -> Any:
    if isinstance(value, Real) and not isinstance(value, bool):
        return str(value).removesuffix(".0")
    return value


def _no_number(value: Any) -> Any:
    if isinstance(value, Real) or (isinstance(value, str) and value.isdigit()):
        raise ValueError(f"expected a date such as 2024-12-31, found {value!r}")
    return value


@lru_cache(maxsize=256)
def _grade_labels(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map(grade_label, names))


def _refuse_repeats(labels: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(map(grade_label, labels)).items() if count > 1]:
        raise ValueError(f"{repeated[0]!r} is listed twice")


def as_list(value: Literal[False] | str | list[str] | None) -> list[str]:
    """The texts of a key that takes one, several or none."""
    return [value] if isinstance(value, str) else value or []


def _distinct(labels: list[str]) -> list[str]:
    _refuse_repeats(labels)
    return labels


Label = Annotated[str, BeforeValidator(_number_as_label), Field(min_length=1)]
Labels = Annotated[list[Label], Field(min_length=1), AfterValidator(_distinct)]
MatrixUnit = Literal["count", "percent", "fraction"]
Summary = Literal["portfolio", "year", "grade", "investment", "speculative", "statistic"]
Month = Annotated[int, Field(ge=1, le=12, strict=True)]
IsoDate = Annotated[str, Field(pattern=r"^\d{4}-\d\d(-\d\d)?$"), BeforeValidator(str)]


class ReadOptions(BaseModel):
    """How to read a table. Each default either detects the answer or refuses to guess."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)  # Workers need none.

    grades: Labels | dict[Label, Labels] | None = Field(
        None, description="The grades from best to worst, or a table of such lists by portfolio."
    )
    merge_grades: Literal["notches"] | dict[Label, Labels] | None = Field(
        None,
        description='Coarser grades and the labels that each one sums, or "notches" to merge '
        "AA+, AA and AA- into AA, and Aa1 to Aa3 into Aa.",
    )
    exclude_grades: list[Label] = Field(
        [], description="Labels whose rows are left out, beside totals, NR, WR and default buckets."
    )
    columns: dict[str, Literal[False] | Label | Labels] = Field(
        {},
        description=f"The header that holds each of {', '.join(ROLES)}; false for none. "
        "`portfolio` and `defaults` may list several headers.",
    )
    sheet: Label | dict[Literal["obligors", "defaults"], Label] | None = Field(
        None, description="The workbook's sheet, or a table that names two: obligors and defaults."
    )
    header_row: int | None = Field(
        None, ge=1, strict=True, description="The row that holds the headers, counted from 1."
    )
    encoding: str | None = Field(
        None, description='The encoding of a text file that is not Unicode, such as "cp1250".'
    )
    delimiter: str | None = Field(
        None, pattern=r"^[\t -!#-~]$", description="The character between a text file's cells."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark. The other mark then separates thousands."
    )
    rate_unit: Literal["fraction", "percent", "bp"] | None = Field(
        None, description="The unit of a default rate that is written without one."
    )
    fill_down: bool = Field(
        False, strict=True, description="Whether a blank portfolio or year repeats the one above."
    )
    blank_counts: Literal["error", "zero", "absent"] = Field(
        "error", description="What a blank count means: a mistake, zero, or a row to leave out."
    )
    duplicates: Literal["error", "sum"] = Field(
        "error", description="Whether rows that repeat a key are a mistake or are to be summed."
    )
    totals: Literal["check", "ignore"] = Field(
        "check", description="Whether a total or subtotal must equal the sum of its rows."
    )
    snapshot_month: Month | None = Field(
        None, description="Of snapshots within a year, the month whose rows stand for the year."
    )

    default_values: list[Label] = Field(
        [], description="The status words, ratings or columns of a matrix that mean default."
    )
    history: Literal["events", "snapshots"] | None = Field(
        None, description="Whether a rating holds until the next record, or only at its date."
    )
    cohort_month: Month = Field(12, description="The month at whose end a history's years start.")
    observed_until: Annotated[datetime.date | None, BeforeValidator(_no_number)] = Field(
        None, description="The date up to which a history is complete; by default its last."
    )
    day_first: bool | None = Field(
        None, strict=True, description="Whether 01/02/2016 is the first of February."
    )
    matrix_unit: MatrixUnit | list[MatrixUnit] | None = Field(
        None, description="What the cells of a transition matrix hold, or those of each of several."
    )
    pd_unit: Literal["fraction", "percent", "bp"] | None = Field(
        None, description="The unit of a `pd` column that is written without one."
    )

    strict: bool = Field(
        False, strict=True, description="Guess nothing: an unknown column or label is an error."
    )
    shape: Literal["counts", "wide", "obligors", "loans", "history", "matrix"] | None = Field(
        None, description="What a row of the table stands for."
    )
    header_rows: int = Field(1, ge=1, le=3, description="The rows that the header takes.")
    unit_rows: int = Field(0, ge=0, description="The rows below the header that are no data.")
    across: Literal["year", "grade", "portfolio"] | None = Field(
        None, description="What runs across the top of a wide table."
    )
    groups: dict[Label, dict[str, Label]] = Field(
        {}, description="For each label across the top, the header of each of its roles."
    )
    second_sheet: dict[str, Any] = Field(
        {}, description="Of two sheets, the keys that lay out the sheet of defaults."
    )
    ignore: list[Label] = Field([], description="The columns that do not bear on the counts.")
    where: dict[Label, Label | Labels] = Field(
        {}, description="For some columns, the values whose rows are kept."
    )
    portfolio_name: Label | None = Field(None, description="The name of a file's one portfolio.")
    exit_values: list[Label] = Field([], description="The ratings that mean unrated or withdrawn.")
    performing_values: list[Label] = Field([], description="The status words that mean no default.")
    spellings: dict[Label, Label] = Field({}, description="Other spellings of ratings.")
    same_day: Literal["default", "rating", "last_row"] | None = Field(
        None,
        description="Of one obligor's records with the same date and time, the one that holds.",
    )
    ids_by_portfolio: bool | None = Field(
        None, strict=True, description="Whether each portfolio numbers its own obligors."
    )
    notes: list[Label] = Field([], description="The text of each row that is no data.")
    total_labels: dict[Summary, list[Label]] = Field({}, description="The labels of totals.")
    snapshot_dates: Literal["daily"] | list[Month | IsoDate] | None = Field(
        None, description="A history's snapshots: months of every year, or dates."
    )
    quarters: bool | None = Field(None, description="Whether the `month` column numbers quarters.")
    dropped_zeros: bool | None = Field(None, description="Whether 0.5 beside 1.23 stands for 0.50.")
    matrix_years: list[int] = Field([], description="The years of matrices one below the other.")
    one_of: list[str] = Field([], description="Keys of which one must be set: an open question.")

    @classmethod
    def checked(cls, keys: Mapping[str, Any]) -> "ReadOptions":
        """The options with these keys, or an `InputError` that names the first fault."""
        if unknown := [key for key in keys if key not in cls.model_fields]:
            hint = suggest(unknown[0], cls.model_fields)
            raise InputError(f"unknown reading key {unknown[0]!r}; {hint}")
        try:
            return cls.model_validate(dict(keys))
        except ValidationError as error:
            faults = error.errors()
            fault = next((fault for fault in faults if fault["type"] == "value_error"), faults[0])
            reason = fault["msg"].removeprefix("Value error, ")
            raise InputError(f"{fault['loc'][0]}: {reason}") from None

    def wants_cohorts(self) -> bool:
        """Whether a history's cohorts are to be followed beyond their first year."""
        return False

    def stated(self) -> dict[str, Any]:
        """The keys about reading that are not at their defaults, in JSON types."""
        keys = set(ReadOptions.model_fields)
        return self.model_dump(mode="json", include=keys, exclude_defaults=True)

    def for_other_layout(self) -> "ReadOptions":
        """The keys that say what the data mean, without those that describe one file's layout.

        `where` is kept, since a file that has its column must not be read whole in silence.
        """
        return ReadOptions(**{key: getattr(self, key) for key in _MEANING})

    def means_default(self, text: str) -> bool:
        """Whether `default_values` lists a text, in any letter case."""
        listed = _grade_labels(tuple(self.default_values))
        return bool(listed) and grade_label(text).casefold() in map(str.casefold, listed)

    def is_total(self, kind: Summary, text: str) -> bool:
        """Whether `total_labels` lists a text as this kind of total."""
        listed = _grade_labels(tuple(self.total_labels.get(kind, ())))
        return bool(listed) and grade_label(text) in listed

    def merged(self, names: Iterable[str]) -> dict[str, str]:
        """The coarser grade that `merge_grades` puts each label in, or else the label itself."""
        if self.merge_grades == "notches":
            return {name: without_notch(name) for name in names}
        members = (self.merge_grades or {}).items()
        coarse = {grade_label(name): grade_label(to) for to, fine in members for name in fine}
        return {name: coarse.get(name, name) for name in names}

    def _merged_scale(self, grades: list[str]) -> tuple[str, ...]:
        """A list in `grades` may name the merged grades, or the finer ones that they hold."""
        names = _grade_labels(tuple(grades))
        if self.merge_grades is None:
            return names
        coarse = self.merged(names)
        targets = self.merge_grades if isinstance(self.merge_grades, dict) else ()
        if {name for name in names if coarse[name] != name} <= set(map(grade_label, targets)):
            return names
        return tuple(dict.fromkeys(coarse.values()))

    def grades_of(self, portfolio: str) -> list[str] | None:
        if not isinstance(self.grades, dict):
            return self.grades
        spelled = (names for name, names in self.grades.items() if label(name) == portfolio)
        return self.grades.get(portfolio) or next(spelled, None)

    def listed_grades(self, portfolio: str) -> tuple[str, ...] | None:
        """A portfolio's scale in `grades`, merged, and spelled as the reader spells labels."""
        grades = self.grades_of(portfolio)
        return None if grades is None else self._merged_scale(grades)

    def declared_grades(self) -> list[str] | dict[str, list[str]]:
        """The same for all portfolios, as `Book.reading` keeps it."""
        if isinstance(self.grades, list):
            return list(self._merged_scale(self.grades))
        return {label(p): list(self._merged_scale(g)) for p, g in (self.grades or {}).items()}

    def named_grades(self, portfolio: str | None = None) -> set[str]:
        """The labels that the job takes for grades, in one portfolio or in any."""
        lists = list(self.merge_grades.values()) if isinstance(self.merge_grades, dict) else []
        if portfolio is not None:
            lists.append(self.grades_of(portfolio) or [])
        elif self.grades:
            lists += self.grades.values() if isinstance(self.grades, dict) else [self.grades]
        return {name for names in lists for name in _grade_labels(tuple(names))}

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, columns: dict[str, Any]) -> dict[str, Any]:
        for role, header in columns.items():
            if role not in ROLES:
                raise ValueError(
                    f'unknown column {role!r}; write it as grade = "Header in the file"; '
                    + suggest(role, ROLES)
                )
            if isinstance(header, list) and role not in _SEVERAL:
                raise ValueError(
                    f"{role} takes one header; portfolio and defaults may list several"
                )
        return columns

    @field_validator("groups")
    @classmethod
    def _known_measures(cls, groups: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
        known = ("obligors", "defaults", "default_rate", "grade")
        if unknown := [role for group in groups.values() for role in group if role not in known]:
            raise ValueError(f"unknown role {unknown[0]!r}; {suggest(unknown[0], known)}")
        return groups

    @field_validator("second_sheet")
    @classmethod
    def _valid_keys(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if unknown := keys.keys() - {*_LAYOUT, "columns", "groups", "ignore"}:
            raise ValueError(f"{min(unknown)!r} is no key of a layout")
        return ReadOptions(**keys).stated()

    @field_validator("merge_grades")
    @classmethod
    def _merged_once(cls, merge: Any) -> Any:
        if isinstance(merge, dict):
            _refuse_repeats(name for names in merge.values() for name in names)
        return merge

    @field_validator("sheet")
    @classmethod
    def _both_sheets(cls, sheet: Any) -> Any:
        if isinstance(sheet, dict) and len(set(sheet.values())) != 2:
            raise ValueError("name two different sheets, as obligors and defaults")
        return sheet

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is not None:
            try:
                "a".encode(codecs.lookup(encoding).name)
            except (LookupError, UnicodeError):
                raise ValueError(f'unknown encoding {encoding!r}; one is "cp1252"') from None
        return encoding


DECLARING = tuple(ReadOptions.model_fields)[tuple(ReadOptions.model_fields).index("strict") :]
"""The keys from `strict` on. A stored job has them only where they are set."""


class DataFile(ReadOptions):
    """One of a job's several files. Its keys replace those at the top of the job."""

    path: str = Field(min_length=1)


class CohortOptions(ReadOptions):
    """For a history that lifetime PDs are compared with."""

    def wants_cohorts(self) -> bool:
        return True
