"""Which mark is the decimal mark.

A cell such as `1.730` has two readings, one for each decimal mark. The other cells decide between
them. Where they do not, the user is asked for `decimal`.
"""

import re
from collections.abc import Iterable

from pdgrid.tables.reading import Reading
from pdgrid.tables.values import numbers
from pdgrid.tables.values.numbers import MARKS, is_digits
from pdgrid.tables.values.texts import TYPED, quote


def _evidence(texts: Iterable[str]) -> tuple[set[str], list[str]]:
    """The decimal marks that some cell proves, and the cells that have two readings."""
    proven, doubtful = set(), []
    for text in texts:
        if ("." in text or "," in text) and not text.startswith(TYPED):
            possible = [mark for mark in MARKS if numbers.parse(text, mark) is not None]
            if len(possible) == 2:
                doubtful.append(text)
            else:
                proven.update(possible)
    return proven, doubtful


def decimal_mark(
    texts: Iterable[str], usual: str | None, given: str | None = None
) -> tuple[str, set[str]]:
    """The decimal mark of measurements, and the cells that cannot be read without being told.

    `usual` is the mark that the format implies, if it implies one, and `given` is the job's.
    """
    if given:
        return given, set()
    proven, doubtful = _evidence(texts)
    if len(proven) == 1:
        return proven.pop(), set()
    if not proven and usual:
        return usual, set()
    return usual or ".", set(doubtful)


def count_mark(texts: list[str], usual: str | None) -> tuple[str, set[str]]:
    """As `decimal_mark`, for counts. These are whole, so `1.730` points to thousands."""
    proven, doubtful = _evidence(texts)
    separators = {text[-4] for text in doubtful}
    if proven or len(separators) != 1:
        return decimal_mark(texts, usual if proven or not doubtful else None)
    mark = "," if separators == {"."} else "."
    if mark == usual:
        return mark, set()
    bare = list(filter(is_digits, texts))
    # A writer that groups 1.730 would have grouped 2500 too, so 1.730 may well be a fraction.
    if max(map(len, bare), default=0) >= min(map(len, doubtful)) - 1:
        return mark, set(doubtful)
    # 12.000 is whole either way. Beside a bare 7, a fixed format of three decimals is ruled out.
    if all(text.endswith("000") for text in doubtful) and (usual or not any(map(int, bare))):
        return mark, set(doubtful)
    return mark, set()


def shown_mark(reading: Reading) -> tuple[str, set[str]]:
    """The decimal mark that the top rows' figures show together, and the unclear ones."""
    columns = [c for found in reading.layout.optional.values() for c in found]
    columns += [column for group in reading.layout.groups.values() for column in group.values()]
    texts = (row[c].strip("€$£¥% ") for row in reading.top_rows for c in columns)
    return decimal_mark(texts, reading.grid.usual_mark)


def mark_of_counts(texts: list[str], reading: Reading) -> tuple[str, set[str]]:
    """The decimal mark of some counts, and those that it leaves unclear."""
    mark, unclear = count_mark(texts, usual := reading.grid.usual_mark)
    grouped = (text for text in texts if "." in text and not text.startswith(TYPED))
    example = next((text for text in grouped if numbers.parse(text, ",")), None)
    if mark == "," and example and not unclear:
        line = f"{quote(example)} is read as {numbers.to_float(example, mark):.0f}"
        if usual == ".":
            reading.warn(f'{line}, since a count is whole; decimal = "," confirms it')
        else:
            reading.remarks.append(line)
    if any(re.fullmatch(r"\d+[.,][\d.,]+", text) for text in texts):
        reading.declared["decimal"] = mark
    return mark, unclear
