"""A column that the reading does not use, and that could change the counts, is never passed over.

It is given the role that it plainly has, or the file is refused, or there is a warning. Listing it
in `ignore` says that it does not bear on the counts.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property

from pdgrid.tables.checks.statuses import speaks_of_default
from pdgrid.tables.grades import scales
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal.guesses import EARLIER, LATER, SNAPSHOT
from pdgrid.tables.reading import Reading
from pdgrid.tables.values import flags, numbers
from pdgrid.tables.values.periods import is_no_date
from pdgrid.tables.values.texts import compact, fold, label, quote
from pdgrid.tables.values.years import parse_date

_FEW = 40
"""A column with more values than this is known by its top rows alone."""
_END = (
    r"^(rating)?(end|until|to|thru|exit|closing|closure|expiry|withdrawal)(date|dt|year)?$"
    r"|(valid|effective|eff|date|year|period|window|observation|obs)(to|until|thru|through|end)"
    r"(date|dt)?$"
)
_WEIGHT = r"^(?!risk).*(weights?|wgt)$|^(sampl\w*|case)?(wt|w|freq(uency)?|count|n|multiplier)$"
_REASON = r"reason|status|cause|grund"
_DEFAULT_CODE = r"def|dflt|bk|liquidat(ed|ion)"
_NO_RATING = r"action|outlook|watch|reason|status|type|agency|model$|count|currency|method|source"
_OUTSIDE = rf"ext|agency|ecai|sp|moody|fitch|model|shadow|{EARLIER}"
"""How the header of a rating starts, if it may not be the one that counts."""
_AGENCY = r"agency|ecai|rater|\bcra$"
_AGENCIES = r"^(sp|standardpoors|moodys?|fitch|dbrs)(ratings)?$"
_SERIES = r"source|provider|(rating|rtg)(type|term|model|scale|system)"
_ONE_YEAR = r"(1|one)(y|yr|year)?|12(m|months?)?|36[05]d?(ays)?|y1|annual"
_SPAN = r"\d+ ?(y|yrs?|years?|m|months?)"
_LENGTH = (
    r"\b(?:(?:[2-9]|[1-3]\d|two|three|four|five|seven|ten|multi)[ -]?(?:years?|yrs?|y)"
    r"|(?:[1369]|one|three|six|18|24|36|60)[ -]months?|quarterly|monthly)\b"
)
OTHER_HORIZON = re.compile(
    rf"(?i){_LENGTH} (\w+ ){{0,3}}(transition|migration|horizon|cumulative)"
    rf"|(within|after|horizon:?) (\w+ )?{_LENGTH}"
)
"""A title that certainly speaks of another horizon than one year."""


@dataclass(frozen=True)
class _Column:
    """An unused column, beside the table's layout and its top rows."""

    index: int
    values: list[str]
    layout: TableLayout
    body: list[list[str]]

    @property
    def name(self) -> str:
        return self.layout.names[self.index]

    def named(self, pattern: str) -> bool:
        return bool(re.search(pattern, compact(self.name)))

    def beside(self, role: str) -> set[tuple[str, str]]:
        """The pairs of a key's cell and this column's."""
        keys = self.layout.keys.get(role, [])
        return {(r[k], r[self.index]) for r in self.body for k in keys if r[k] and r[self.index]}

    @cached_property
    def has_dates(self) -> bool:
        dates = [parse_date(text) for text in self.values if not is_no_date(text)]
        by_name = self.named(rf"date|dt$|year|time|{_END}")
        numeric = all(map(numbers.is_number, self.values))
        return 2 * sum(map(bool, dates)) > len(dates) and (by_name or not numeric)

    @property
    def has_flags(self) -> bool:
        return bool(self.values) and all(map(flags.is_flag, self.values))

    @property
    def default_words(self) -> list[str]:
        few = self.values if len(self.values) <= _FEW else []
        return [t for t in few if speaks_of_default(t) or re.fullmatch(_DEFAULT_CODE, fold(t))]

    @property
    def has_ratings(self) -> bool:
        if self.named(r"rating|grade|rtg|crr|orr$|riskclass") and len(self.values) <= _FEW:
            return not self.named(_NO_RATING)
        return 2 * sum(map(scales.is_agency_only, self.values)) > len(self.values) > 1


def _columns(reading: Reading) -> list[_Column]:
    """A column of few values is read to its end, since a sorted file has only one at its top."""
    layout, body = reading.layout, reading.top_rows
    passed = set(map(fold, (*reading.options.ignore, *reading.options.where)))
    checked = [column for group in layout.groups.values() for column in group.values()]
    unused = [i for i in layout.unused_columns if fold(layout.names[i]) not in passed]
    values = {i: {row[i] for row in body} for i in unused if i not in checked}
    if few := [index for index in values if len(values[index]) <= _FEW]:
        for batch in reading.grid.batches(layout.header, few):
            for index, cells in zip(few, batch.columns, strict=True):
                if len(values[index]) <= _FEW:
                    values[index] |= set(map(label, cells.unique()[: 2 * _FEW].to_pylist()))
    return [
        _Column(index, sorted(texts - {"", layout.names[index]}), layout, body)
        for index, texts in values.items()
    ]


def _plain_role(column: _Column, options: ReadOptions) -> str | None:
    layout, on_default = column.layout, speaks_of_default(column.name)
    if layout.shape == "obligors" and "default_flag" in layout.first_group:
        at_start = column.named(r"start|begin|already|opening|bo[yp]$|t0$|current")
        return "defaulted_at_start" if on_default and at_start and column.has_flags else None
    if layout.shape != "history" or layout.across:
        return None
    if column.has_dates or (not column.values and column.named("date|dt$")):
        if on_default or column.named("^def(date|dt)$"):
            return None if column.named("cure|end|exit|last|prev") else "default_date"
        dates = compact(layout.described().get("year", ""))
        in_snapshots = options.history == "snapshots" or SNAPSHOT.fullmatch(dates)
        ends = column.named(_END) and not column.named("expiry")  # A lapsed rating is no exit.
        return "end_date" if ends and not in_snapshots else None
    if column.named(r"^(rating|action)?(time|seq(uence)?(no|number)?)$"):
        return "sequence"
    is_reason = column.named(rf"{_REASON}|action|event|type")
    return "default_flag" if is_reason and column.default_words else None


def _months_spanned(column: _Column) -> int | None:
    """The longest time from a row's date to that in a column of end dates."""
    pairs = ((parse_date(start), parse_date(end)) for start, end in column.beside("year"))
    spans = [
        12 * (b.year - a.year) + b.month - a.month
        if a.month and b.month
        else 12 * (b.year - a.year or 1)
        for a, b in pairs
        if a and b
    ]
    return max(spans, default=None)


def _dates_snapshots(column: _Column) -> bool:
    """Whether the column has the ends of months, each after a rating's date that is on any day."""
    ends = [parse_date(text) for text in column.values]
    if not column.has_dates or len(ends) < 2 or not all(d and not 1 < d.day < 26 for d in ends):
        return False
    pairs = [(parse_date(own), parse_date(other)) for own, other in column.beside("year")]
    dated = [(own, other) for own, other in pairs if own and other]
    later = all(own[:2] <= (other.year, other.month or 12) for own, other in dated)
    return later and any(1 < own.day < 26 for own, _ in dated)


def _other_horizon(column: _Column) -> tuple[str, str] | None:
    """A refusal, if the column shows that the defaults are not those of one year."""
    by_rows = "default_flag" in column.layout.first_group
    ask = "a PD here is for one year, so give the cohorts of single years"
    ends_period = column.named(_END) and (not by_rows or column.named("period|window|obs"))
    if column.has_dates and ends_period:
        months = _months_spanned(column)
        return (
            (f"shows a span of {months} months", ask) if months and abs(months - 12) > 1 else None
        )
    spans = bool(column.values) and all(re.fullmatch(_SPAN, fold(t)) for t in column.values)
    if column.named(r"horizon|window|^(n|numberof)?years$") or (spans and not by_rows):
        others = [text for text in column.values if not re.fullmatch(_ONE_YEAR, compact(text))]
        if yearly := [text for text in column.values if text not in others]:
            ask = f"keep the rows of one year with where = {{{column.name!r} = {yearly[0]!r}}}"
        return (f"gives the horizon {listing(others)}", ask) if others else None
    return None


def _refusal(column: _Column, options: ReadOptions) -> tuple[str, str] | None:
    """What the column is taken to hold and what to do, where the counts may well be wrong."""
    layout, name, values = column.layout, column.name, column.values
    history, taken = layout.shape == "history", compact(layout.described().get("grade", ""))
    if not history and (horizon := _other_horizon(column)):
        return horizon
    counts_rows = layout.shape in ("history", "obligors") and "obligors" not in layout.first_group
    weighs = column.named(_WEIGHT) and set(values) - {"1", "1.0"} and numbers.is_number(values[0])
    if counts_rows and weighs and "obligors" not in options.columns:
        advice = "give a row for each obligor" if history else f"set columns.obligors = {name!r}"
        return "may say how many obligors a row stands for", f"{advice} if it does"
    pairs = column.beside("obligor_id")
    agencies = column.named(_AGENCY) or any(re.match(_AGENCIES, compact(t)) for t in values)
    parallel = column.named(_SERIES) and len(pairs) > 1.3 * len(dict(pairs))
    if counts_rows and 1 < len(values) <= _FEW and (agencies or parallel):
        choices = [f"where = {{{name!r} = {value!r}}}" for value in values[:4]]
        advice = f"keep one with {' or '.join(choices)}, or set columns.portfolio = {name!r}"
        return f"tells apart the ratings of {listing(map(quote, values), 4)}", advice
    pairs = column.beside("grade")
    repeats = len(pairs) == len(dict(pairs)) == len({other for _, other in pairs})
    outside = re.match(_OUTSIDE, taken)
    own = column.named(r"internal|final|approved|master|crr") or (
        history and column.named(f"^{LATER}|{LATER}$")
    )
    second = column.has_ratings and pairs and not repeats
    if second and (outside or own) and "grade" not in options.columns:
        both = (f"columns.grade = {header!r}" for header in (name, layout.described()["grade"]))
        return "is a second rating", f"choose with {' or '.join(both)}"
    if history and "year" not in options.columns and _dates_snapshots(column):
        both = (f"columns.year = {header!r}" for header in (name, layout.described()["year"]))
        return "may date snapshots of the ratings", f"choose with {' or '.join(both)}"
    settled = options.history or "default_flag" in (*options.columns, *layout.first_group)
    tells = speaks_of_default(name) or set(map(flags.flag_value, values)) == {0, 1}
    if history and not settled and (tells or column.default_words):
        return "may tell of defaults", "name it with columns.default_flag if it does"
    state = column.named(r"^(is)?indefault$|^(is)?(non)?performing|status.*start|start.*status")
    if layout.shape == "obligors" and state and (column.has_flags or column.default_words):
        advice = "leave those out with columns.defaulted_at_start or with `where`"
        return "may show obligors that are in default at the start", advice
    return None


def _doubt(column: _Column) -> str:
    """What the column may be, if that could change the counts."""
    by_rows, pairs = column.layout.shape in ("history", "obligors"), column.beside("obligor_id")
    if column.has_dates:
        return "" if column.named(_END) and _months_spanned(column) == 12 else "a second date"
    outside = re.match(_OUTSIDE, compact(column.layout.described().get("grade", "")))
    if column.has_ratings or (by_rows and outside and 2 < len(column.values) <= _FEW):
        return "a second rating"
    if column.layout.shape == "history" and column.named(_REASON):
        return "a sign of default"
    if column.default_words or (by_rows and (speaks_of_default(column.name) or column.has_flags)):
        return "a sign of default"
    if column.named(f"{_WEIGHT}|^(term|tenor)$"):
        return "a weight or a horizon"
    words = 1 < len(column.values) <= 8 and not any(map(numbers.is_number, column.values))
    varies = column.layout.shape == "history" and len(pairs) > 1.5 * len(dict(pairs))
    return "a second series of ratings" if words and (varies or column.named(_AGENCY)) else ""


def check_titles(reading: Reading) -> None:
    """In a table of counts, "over 10 years" may be just the length of the history."""
    doubtful = rf"over (\w+ )?{_LENGTH}|{_LENGTH} default|cumulative"
    pooled = "year" not in reading.layout.keys and reading.layout.across != "year"
    advice = "give one-year transitions or defaults alone; if they are, list it in `ignore`"
    for title in [title for title in reading.layout.titles if title not in reading.options.ignore]:
        doubt = re.search(doubtful, title, re.IGNORECASE)
        if OTHER_HORIZON.search(title) or (doubt and pooled and reading.layout.shape == "matrix"):
            reading.stop(f"the title says {quote(title)}", advice)
        elif doubt and (pooled or not doubt[0].lower().startswith("over")):
            reading.warn(f"the title says {quote(title)}; {advice}")


def account_for(reading: Reading) -> None:
    """Give unused columns the roles that they plainly have, with the keys that those need."""
    if reading.layout.shape in ("long", "wide"):
        check_titles(reading)
    for column in _columns(reading):
        role, group = _plain_role(column, reading.options), reading.group
        if role and role not in (*reading.options.columns, *group, *reading.layout.optional):
            if role == "sequence":
                optional = reading.layout.optional | {role: [column.index]}
                reading.layout = replace(reading.layout, optional=optional)
            else:
                reading.layout = replace(reading.layout, groups={"": group | {role: column.index}})
            plain = all(
                len(word.split()) == 1 or scales.is_no_grade(word) for word in column.default_words
            )
            if role == "default_flag" and plain:
                words = [*reading.options.default_values, *column.default_words]
                reading.propose(default_values=list(dict.fromkeys(words)))
        elif refusal := _refusal(column, reading.options):
            reading.refuse(
                [f"the column {column.name!r} {refusal[0]}"],
                f"{refusal[1]}; if it does not bear on the counts, list it in `ignore`",
            )
            reading.choices.append({"ignore": [*reading.options.ignore, column.name]})
        elif doubt := _doubt(column):
            reading.warn(
                f"the column {column.name!r} is not used, and may be {doubt}; give it a role in "
                "`columns`, or list it in `ignore`"
            )
    reading.raise_problems()
