"""Status words that seem to mean default, and that `default_values` does not list."""

import json
import re
from difflib import get_close_matches

from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.reading import Reading
from pdgrid.tables.values.texts import grade_label, quote

_DEFAULT = re.compile(
    r"default|d[eé]faut|ausfall|ausgefallen|charge[d _-]*off|chgoff|writ(?:ten|e)[ _-]?off|bankrupt"
    r"|insolven|foreclos|non[ _-]?performing|\b(?:bad|loss|npl|npe)\b",
    re.IGNORECASE,
)
_MARKUP = re.compile(r"</?\w+>|^[*_`]+|[*_`.]+$")
_DENIED = re.compile(
    r"(?:\b(?:non?|not|never|kein|nicht)|cured?)[ _-]*(?:in |from )?(?:d[eé]f|aus)", re.I
)


def speaks_of_default(text: str) -> bool:
    return bool(_DEFAULT.search(text)) and not _DENIED.search(text)


def ask_for_values(words: list[str], header: str, findings: Findings) -> None:
    likely = [word for word in words if speaks_of_default(word)][:12]
    findings.stop(
        f"{header!r} holds {listing(map(quote, words), 12)}, which are no default flags",
        "say which of them mean default, as in default_values = "
        f"{json.dumps(likely or ['...'], ensure_ascii=False)}"
        + ("" if likely else ", or set columns.default_flag = false if none can"),
    )


def check_statuses(
    listed: list[str], others: dict[str, str], header: str, reading: Reading
) -> None:
    """`others` has the words that count as no default, under their lower case."""
    reading.refuse(
        [
            f"{quote(word)} in {header!r} differs only by marks from a word for default"
            for word in others.values()
            if reading.options.means_default(_MARKUP.sub("", word))
        ],
        "spell them alike, or add it to default_values",
    )
    found = {grade_label(word).casefold() for word in listed}
    for value in reading.options.default_values:
        near = get_close_matches(value.casefold(), others, 1, 0.85)
        if near and grade_label(value).casefold() not in found and not _DENIED.search(near[0]):
            reading.refuse(
                [f"default_values: {header!r} has no {value!r}"],
                f"did you mean {others[near[0]]!r}?",
            )
    reading.remarks.append(
        f"Defaults in {header!r}: {listing(listed, 12) or 'none'}. "
        f"No defaults: {listing(others.values(), 12) or 'none'}"
    )
    if not listed:
        reading.warn(f"nothing in {header!r} is in default_values, so no row defaults")
    if missed := [word for word in others.values() if speaks_of_default(word)]:
        reading.warn(
            f"{listing(map(quote, missed))} in {header!r} is not in default_values, and counts as "
            "no default"
        )
