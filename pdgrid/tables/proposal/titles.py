"""Whether a table's title speaks of another horizon than one year."""

import re

from pdgrid.tables.reading import Reading
from pdgrid.tables.values.texts import quote

_LENGTH = (
    r"\b(?:(?:[2-9]|[1-3]\d|two|three|four|five|seven|ten|multi)[ -]?(?:years?|yrs?|y)"
    r"|(?:[1369]|one|three|six|18|24|36|60)[ -]months?|quarterly|monthly|semi-?annual)\b"
)
OTHER_HORIZON = re.compile(
    rf"(?i){_LENGTH} (\w+ ){{0,3}}(transition|migration|horizon|cumulative)"
    rf"|(within|after|horizon:?) (\w+ )?{_LENGTH}"
)
"""A title that certainly does."""
_DOUBTFUL = re.compile(rf"(?i)over (\w+ )?{_LENGTH}|{_LENGTH} default|cumulative|\({_LENGTH}\)")
_AS_SYMBOL = re.compile(r"(?i)\b[th] ?= ?([2-9]|[1-9]\d)\b")
"""`T = 5` may be a horizon, or the number of cohorts."""
_YEARLY = re.compile(r"(?i)\b(one|1)[ -]?(year|yr|y)\b|\bannual|yearly|(12|twelve)[ -]?m")


def _spans_years(title: str) -> bool:
    """`2019 to 2022` may be one step of three years, or three steps that are pooled."""
    years = [int(year) for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", title)]
    return len(years) == 2 and years[1] - years[0] > 1 and not _YEARLY.search(title)


def check_titles(reading: Reading) -> None:
    """In a table of counts, "over 10 years" may be just the length of the history."""
    pooled = "year" not in reading.layout.keys and reading.layout.across != "year"
    one_matrix = pooled and reading.layout.shape == "matrix"
    advice = "give one-year transitions or defaults alone; if they are, list it in `ignore`"
    for title in [title for title in reading.layout.titles if title not in reading.options.ignore]:
        doubt, line = _DOUBTFUL.search(title), f"the title says {quote(title)}"
        of_history = doubt and not pooled and doubt[0].lower().startswith(("over", "("))
        unclear = _AS_SYMBOL.search(title) or (one_matrix and _spans_years(title))
        if OTHER_HORIZON.search(title) or (doubt and one_matrix):
            reading.stop(line, advice)
        elif unclear or (doubt and not of_history):
            reading.warn(f"{line}; {advice}")
