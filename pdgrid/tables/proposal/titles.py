"""Whether a table's title or notes speak of another horizon than one year."""

import re
from collections.abc import Iterable

from pdgrid.tables.reading import Reading
from pdgrid.tables.values.texts import quote

_LENGTH = (
    r"\b(?:(?:[2-9]|[1-3]\d|two|three|four|five|seven|ten|multi)[ -]?(?:years?|yrs?|y|jahren?)"
    r"|(?:[1369]|one|three|six|18|24|36|60)[ -]months?|quarterly|monthly|semi-?annual)\b"
)
OTHER_HORIZON = re.compile(
    rf"(?i){_LENGTH} (\w+ ){{0,3}}(transition|migration|horizon|cumulative|matri)"
    rf"|(within|after|horizon:?) (\w+ )?{_LENGTH}"
)
"""A title that certainly does."""
_DOUBTFUL = re.compile(
    rf"(?i)over (\w+ )?{_LENGTH}|{_LENGTH} default|cumulative|\({_LENGTH}\)"
    rf"|matrix\W+{_LENGTH}$|^{_LENGTH}$"
)
_AS_SYMBOL = re.compile(r"(?i)\b([th] ?=|horizon ?[=:]) ?(?!12\b)([2-9]|[1-9]\d)\b")
"""`T = 5` may be a horizon, or the number of cohorts."""
_YEARLY = re.compile(r"(?i)\b(one|1)[ -]?(year|yr|y)\b|\bannual|yearly|(12|twelve)[ -]?m")
_ADVICE = "give one-year transitions or defaults alone; if they are, list it in `{}`"


def spans_years(title: str) -> bool:
    """`2019 to 2022` may be one step of three years, or three steps that are pooled."""
    if short := re.fullmatch(r"(19|20)(\d\d)-(\d\d)", title):
        return int(short[3]) > max(int(short[2]) + 1, 12)
    years = [int(year) for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", title)]
    return len(years) == 2 and years[1] - years[0] > 1 and not _YEARLY.search(title)


def check_titles(reading: Reading) -> None:
    """In a table of counts, "over 10 years" may be just the length of the history."""
    layout = reading.layout
    pooled = "year" not in layout.keys and layout.across != "year"
    one_matrix = pooled and layout.shape == "matrix"
    corner = [layout.names[layout.keys["grade"][0]]] if one_matrix else []
    for title in [t for t in (*layout.titles, *corner) if t not in reading.options.ignore]:
        doubt, line = _DOUBTFUL.search(title), f"the title says {quote(title)}"
        of_history = doubt and not pooled and doubt[0].lower().startswith(("over", "("))
        unclear = _AS_SYMBOL.search(title) or (one_matrix and spans_years(title))
        if OTHER_HORIZON.search(title) or (doubt and one_matrix):
            reading.stop(line, _ADVICE.format("ignore"))
        elif unclear or (doubt and not of_history):
            reading.warn(f"{line}; {_ADVICE.format('ignore')}")


def check_notes(notes: Iterable[str], reading: Reading) -> None:
    """A note may be about a part of the table only, so it gives no more than a warning."""
    for note in notes:
        if (OTHER_HORIZON.search(note) or _DOUBTFUL.search(note)) and not _YEARLY.search(note):
            reading.warn(f"a note says {quote(note)}; {_ADVICE.format('notes')}")
