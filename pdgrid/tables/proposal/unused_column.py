"""What a column that the reading does not use seems to hold, by its name and its values."""

import datetime
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import correlation, median

from pdgrid.tables.checks.statuses import speaks_of_default
from pdgrid.tables.grades import scales
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.proposal.sample import FEW, sample_rows
from pdgrid.tables.reading import Reading
from pdgrid.tables.values import flags, numbers
from pdgrid.tables.values.periods import is_no_date
from pdgrid.tables.values.texts import compact, fold
from pdgrid.tables.values.years import Period, order_of, parse_date

END = (
    r"^(rating)?(end|until|to|thru|exit|closing|closure|expiry|withdrawal)(date|dt|year)?$"
    r"|(valid|effective|eff|date|year|period|window|observation|obs)(to|until|till|thru|through|end)"
    r"(date|dt)?$|^(date)?(closed|terminated|termination|withdrawn|relationshipend)(date|dt|on)?$"
)
_DEFAULT_CODE = r"def|dflt|bk|liquidat(ed|ion)"
_NO_RATING = r"action|outlook|watch|reason|status|type|agency|model$|count|currency|method|source"


@dataclass(frozen=True)
class UnusedColumn:
    """An unused column, beside the table's layout and a sample of its rows."""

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

    @property
    def names_default(self) -> bool:
        return speaks_of_default(self.name.replace("_", " ")) or self.named("dflt")

    @cached_property
    def has_dates(self) -> bool:
        dates = [parse_date(text) for text in self.values if not is_no_date(text)]
        by_name = self.named(rf"date|dt$|year|time|{END}")
        numeric = all(map(numbers.is_number, self.values))
        # Numbers are taken for dates where the rows' own dates are Excel's serial numbers too.
        serial = any(len(own) == 5 and own.isdigit() for own, _ in self.beside("year"))
        return 2 * sum(map(bool, dates)) > len(dates) and (by_name or serial or not numeric)

    @cached_property
    def _day_first(self) -> bool | None:
        return order_of([*self.values, *(own for own, _ in self.beside("year"))], None)

    def _date(self, text: str) -> Period | None:
        return parse_date(text, self._day_first)

    @property
    def has_flags(self) -> bool:
        return bool(self.values) and all(map(flags.is_flag, self.values))

    @property
    def default_words(self) -> list[str]:
        few = self.values if len(self.values) <= FEW else []
        return [t for t in few if speaks_of_default(t) or re.fullmatch(_DEFAULT_CODE, fold(t))]

    @property
    def has_exit_reasons(self) -> bool:
        """Whether it has words or codes that stand only beside ratings that are no grades."""
        pairs = self.beside("grade")
        graded = {
            word for grade, word in pairs if not (scales.is_no_grade(grade) or scales.is_d(grade))
        }
        words = {word for _, word in pairs if not (graded and numbers.is_number(word))} - graded
        return len(self.values) <= FEW and len(words) > 1 and not self.has_dates

    @property
    def weight_of_defaults(self) -> float | None:
        """Its one number beside the defaults, if others have more, as in a sample's weights."""
        flag = self.layout.first_group.get("default_flag")
        if flag is None or not 1 < len(self.values) <= FEW:
            return None
        rows = [
            (flags.flag_value(r[flag]), numbers.to_float(r[self.index], ".")) for r in self.body
        ]
        bad, good = ([weight for own, weight in rows if own == value] for value in (1, 0))
        alike = len(bad) > 2 and len(good) > 2 and len(set(bad)) == 1
        return bad[0] if alike and median(good) > bad[0] else None

    @property
    def follows_grade(self) -> bool:
        """Whether its labels form a scale, on which they mostly rise with the grade."""
        pairs = [
            (r[k], r[self.index]) for r in self.body for k in self.layout.keys.get("grade", [])
        ]
        sides = [{pair[side] for pair in pairs if all(pair)} for side in (0, 1)]
        if len(self.values) > FEW or min(map(len, sides)) < 3:
            return False
        own, other = map(scales.evident_order, sides)
        if not (own and other):
            return False
        ranks = [(own[0].index(a), other[0].index(b)) for a, b in pairs if a and b]
        return abs(correlation(*zip(*ranks, strict=True))) > 0.5

    @property
    def has_ratings(self) -> bool:
        if self.named(r"rating|grade|rtg|crr|orr$|riskclass") and len(self.values) <= FEW:
            return not self.named(_NO_RATING)
        return 2 * sum(map(scales.is_agency_only, self.values)) > len(self.values) > 1

    def _dates_beside(self, other: int) -> list[tuple[Period, Period]]:
        pairs = ((self._date(row[other]), self._date(row[self.index])) for row in self.body)
        return [(start, end) for start, end in pairs if start and end]

    def months_since(self, other: int) -> list[int]:
        """For each row, the time from its date in another column to that in this one."""
        return [
            12 * (b.year - a.year) + b.month - a.month
            if a.month and b.month
            else 12 * (b.year - a.year or 1)
            for a, b in self._dates_beside(other)
        ]

    @property
    def dates_snapshots(self) -> bool:
        """Whether it has the ends of months, each after a rating's date that is on any day."""
        ends = [parse_date(text) for text in self.values]
        if not self.has_dates or len(ends) < 2 or not all(d and not 1 < d.day < 26 for d in ends):
            return False
        dated = [
            pair for own in self.layout.keys.get("year", []) for pair in self._dates_beside(own)
        ]
        later = all(own[:2] <= (other.year, other.month or 12) for own, other in dated)
        return later and any(1 < own.day < 26 for own, _ in dated)

    @property
    def ends_ratings(self) -> bool:
        """Whether each of its dates is that of the obligor's next row, or the day before."""
        keys, dates = self.layout.keys, defaultdict(list)
        for row in self.body if "year" in keys else ():
            start, end = (_day(self._date(row[column])) for column in (keys["year"][0], self.index))
            if start:
                dates[row[keys["obligor_id"][0]]].append((start, end))
        steps = [
            end is not None and 0 <= (following - end).days <= 1
            for own in dates.values()
            for (_, end), (following, _) in pairwise(sorted(own, key=lambda pair: pair[0]))
        ]
        return len(steps) > 2 and sum(steps) > 0.8 * len(steps)


def _day(period: Period | None) -> datetime.date | None:
    with suppress(ValueError):
        return datetime.date(*period[:3]) if period else None
    return None


def unused_columns(reading: Reading) -> list[UnusedColumn]:
    layout = reading.layout
    passed = set(map(fold, (*reading.options.ignore, *reading.options.where)))
    checked = [column for group in layout.groups.values() for column in group.values()]
    unused = [i for i in layout.unused_columns if fold(layout.names[i]) not in passed]
    unused = [index for index in unused if index not in checked]
    body = sample_rows(reading, unused)
    values = {index: {row[index] for row in body} - {"", layout.names[index]} for index in unused}
    return [UnusedColumn(index, sorted(own), layout, body) for index, own in values.items()]
