"""What each column's header says: a role, and in a wide table the year or grade it stands for."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pdgrid.tables.grades.scales import looks_like_grade
from pdgrid.tables.layout import MEASURES, fill_right
from pdgrid.tables.options import ReadOptions, as_list
from pdgrid.tables.proposal.guesses import with_likely_roles
from pdgrid.tables.proposal.names import usual_role
from pdgrid.tables.values.texts import fold, grade_label
from pdgrid.tables.values.years import parse_period, relative_year

_SEPARATOR = re.compile(r" - |[ _:/.|(]+|-(?=\w)|(?<=[a-z])(?=\d{4}$)", re.IGNORECASE)


_GLUED = re.compile(
    r"obligors|issuers|borrowers|firms|count|default_?rate|defaults|defaulted|(?-i:^[nd](?=[A-Z]))",
    re.IGNORECASE,
)


class Heading(NamedTuple):
    role: str | None
    key: str = ""


class HeadingReader:
    """Reads headers by their usual names, except for the roles that `columns` assigns."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self._listed = options.named_grades()
        self.mapped = {fold(h): role for role, own in options.columns.items() for h in as_list(own)}

    def role(self, text: str) -> str | None:
        if not text:
            return None
        usual = usual_role(text)
        return self.mapped.get(fold(text)) or (None if usual in self.options.columns else usual)

    def is_grade(self, text: str) -> bool:
        return grade_label(text) in self._listed or looks_like_grade(grade_label(text))

    def is_year(self, text: str) -> bool:
        counted = text[:1] in "Yy" and relative_year(text) is not None and text not in self._listed
        return counted or parse_period(text) is not None

    def is_key(self, text: str) -> bool:
        return self.is_year(text) or self.is_grade(text)

    def plain(self, rows: Sequence[Sequence[str]]) -> list[Heading]:
        """Each column by its lowest header cell, as in a long table."""
        columns = [list(filter(None, parts)) for parts in zip(*rows, strict=True)]
        roles = list(map(self._plain_role, columns))
        names = [parts[-1] if parts else "" for parts in columns]
        return list(map(Heading, with_likely_roles(names, roles, self.options)))

    def _plain_role(self, parts: list[str]) -> str | None:
        if not parts:
            return None
        return self.mapped.get(fold(" ".join(parts))) or self.role(parts[-1])

    def keyed(self, rows: Sequence[Sequence[str]]) -> list[Heading]:
        """Each column as a measure of one year or grade, where its header allows that."""
        filled = [*map(fill_right, rows[:-1]), rows[-1]]
        return [
            self._stacked(parts) or self._joined(parts[-1]) or plain if any(own) else plain
            for own, parts, plain in zip(
                zip(*rows, strict=True), zip(*filled, strict=True), self.plain(rows), strict=True
            )
        ]

    def _stacked(self, parts: Sequence[str]) -> Heading | None:
        """`2016` above `Obligors`, or below it."""
        # D, N and Total are also names of measures; beside a plainer name, they are keys.
        measures = [part for part in reversed(parts) if self.role(part) in MEASURES]
        if not measures:
            return None
        measure = min(measures, key=self.is_key)
        others = [part for part in reversed(parts) if part and part != measure]
        keys = [*filter(self.is_key, others), *(part for part in others if not self.role(part))]
        return Heading(self.role(measure), keys[0]) if keys else None

    def with_strange_pairs(self, headings: list[Heading], row: Sequence[str]) -> list[Heading]:
        """Add pairs such as `Watch obligors` and `Watch defaults`, lest they be passed over."""
        tried = [
            heading if heading.role else self._joined(cell, any_key=True) or heading
            for heading, cell in zip(headings, row, strict=True)
        ]
        paired = {key for role, key in tried if role == "obligors"}
        paired &= {key for role, key in tried if role != "obligors"}
        return [new if new.key in paired else old for old, new in zip(headings, tried, strict=True)]

    def _joined(self, text: str, any_key: bool = False) -> Heading | None:
        """`obligors_2016`, `BB+ defaults` or `BBBobligors`."""
        if len(text) > 100 or self.role(text):
            return None
        found, gaps = [], [gap.span() for gap in _SEPARATOR.finditer(text)]
        if glued := _GLUED.search(text):
            gaps += [
                (edge, edge)
                for edge in glued.span()
                if text[edge - 1 : edge + 1].strip(" _") == text[edge - 1 : edge + 1]
                and 0 < edge < len(text)
            ]
        for start, end in gaps:
            left, right = text[:start], text[end:].removesuffix(")")
            for measure, key in ((left, right), (right, left)):
                if self.role(measure) in MEASURES and (any_key or self.is_key(key)):
                    found.append(Heading(self.role(measure), key))
        return min(found, key=lambda h: (fold(h.key) != "total", len(h.key)), default=None)
