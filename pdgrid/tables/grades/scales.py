"""The order that grade labels show by themselves, and labels that are no grade.

Each scale gives every label a sort key, or gives up. Labels have an evident order if one scale
knows them all and no two share a key.

This is the vocabulary of `proposal` and `checks`. Under `strict`, the keys say what a label is.
"""

import math
import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

_NOTCH = {"+": 0, "": 1, "-": 2}
_SP = ("aaa", "aa", "a", "bbb", "bb", "b", "ccc", "cc", "c", "d")
_MOODYS = ("aaa", "aa", "a", "baa", "ba", "b", "caa", "ca", "c", "d")
_SP_LABEL = re.compile(rf"({'|'.join(_SP)})([+-]?)")
_MOODYS_LABEL = re.compile(rf"({'|'.join(_MOODYS)})([123]?)")
_TAIL = re.compile(r"(ccc|cc|caa|ca)(?: ?(?:/|-|to) ?(?:cc|ca|c))+|(ccc|caa) (?:and|or|&) below")
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_BOUND = r"(\d+(?:[.,]\d+)?) ?%?"
_BETWEEN = re.compile(
    rf"(?:pd )?[\[(\]]?(?:>=?|≥)? ?{_BOUND} ?(?:to|bis|à|-|;|, |(?:<=?|≤) ?pd) ?(?:<=?|≤)? ?"
    rf"{_BOUND}[\])\[]?|[\[(]{_BOUND},{_BOUND}[\])]"
)
_BELOW = re.compile(rf"(?:pd ?)?(?:<=?|≤|below|under|up to) ?{_BOUND}")
_ABOVE = re.compile(rf"(?:pd ?)?(?:>=?|≥|above|over) ?{_BOUND}")

TOTAL = re.compile(
    r"(?:grand |sub[ -]?)?totals?|sum|summe|gesamt|insgesamt|totale|totaal|overall"
    r"|all(?: rated| ratings| grades| years| portfolios| corporates| issuers)?",
    re.IGNORECASE,
)
NAMED_TOTAL = re.compile(r"(?:grand |sub[ -]?)?total\b.+|.+\b(?:sub[ -]?)?total", re.IGNORECASE)
INVESTMENT = re.compile(r"(?:all |total )?inv(?:estment|\.)?[ -]?grade|ig", re.IGNORECASE)
SPECULATIVE = re.compile(
    r"(?:all |total )?(?:spec(?:ulative|\.)?|(?:non|sub)[ -]?investment)[ -]?grade|sg|hy"
    r"|high[ -]yield",
    re.IGNORECASE,
)
UNRATED = re.compile(
    r"n\.?r\.?|w\.?r\.?|wd|not[ -]rated|un-?rated|no rating|(?:ratings? )?withdraw(?:n"
    r"|als?)(?: ratings?)?"
    r"|\(?left\)?|leavers?|exit(?:s|ed)?|(?:re|pre)?paid(?:[ -](?:off|in[ -]full))?|matured|closed"
    r"|terminated"
    r"|(?:nr|wr)/(?:nr|wr)|n\.?m\.?|pif|wdr|disc(?:ontinued)?\b.*|withdrawn ?[(-].*",
    re.IGNORECASE,
)
DEFAULTED = re.compile(
    r"sd|rd|ddd?|[\w+-]+/ld|[sr]d/d|d/[sr]d|d-pd|def|dflt"
    r"|(?:in |already )?default(?:s|ed)?|non[ -]?performing"
    r"|\(default\)|npl|npe|bankrupt(?:cy)?|(?:selective|restricted) default|ausfall|d[ée]faut"
    r"|100(?:[.,]0+)? ?%|(?:[\d.,]+ ?%?|[a-z]) ?[(:-]? ?default(?:ed)?\)?|default ?\(.*\)",
    re.IGNORECASE,
)

_AFFIXES = re.compile(
    r"^(?:[a-z]{2}(?=[A-DS])|\(P\) ?|\[[A-Z]+\] ?|(?:CRISIL|CARE|ICRA|IND|BWR|HR) )"
    r"|(?: ?\((?!high|low|mid)[A-Za-z]{2,3}\)|\.[a-z]{2}|(?<=[A-Da\d+)-]) ?(?:sf|pi|u)| ?\*[+-]?)$"
)
_NOTCH_WORD = re.compile(
    r"(a{1,3}|b{1,3}|c{1,3}) ?\(?(high|low|h|l|flat|(?<=\w\w)0)\)?", re.IGNORECASE
)
_LISTED_SCALES = {
    "the short-term scale": (
        "f1+ f1 f2 f3 b c d",
        "a-1+ a-1 a-2 a-3 b b-1 b-2 b-3 c d",
        "p-1 p-2 p-3 np",
        "p1 p2 p3 np",
        "prime-1 prime-2 prime-3 notprime",
        " ".join(f"r-{n}({level})" for n in (1, 2) for level in ("high", "middle", "low"))
        + " r-3 r-4 r-5",
    ),
    "the AM Best scale": ("a++ a+ a a- b++ b+ b b- c++ c+ c c- d e f",),
    "the slotting scale": ("strong good satisfactory weak",),
}
_MARKS_A_LISTED_SCALE = re.compile(r"\d|\+\+|satisfactory")

Keys = Sequence[Any] | None


def plain_spelling(label: str) -> str:
    """An agency's rating without its prefix or suffix: `AA+` for `twAA+`, `AA (high) (sf)`."""
    text = _AFFIXES.sub("", label)
    if match := _NOTCH_WORD.fullmatch(text):
        return match[1] + {"h": "+", "l": "-"}.get(match[2][0].lower(), "")
    return text


def may_be_total(label: str) -> bool:
    return bool(TOTAL.fullmatch(label.rstrip(":*")) or NAMED_TOTAL.fullmatch(label))


def is_plain_total(label: str) -> bool:
    """Whether a label can be nothing but a total. `All` may well name a portfolio."""
    return bool(TOTAL.fullmatch(label)) and label[:3].lower() != "all"


def is_d(label: str) -> bool:
    return plain_spelling(label) in ("D", "d")


def is_no_grade(label: str) -> bool:
    return any(pattern.fullmatch(plain_spelling(label)) for pattern in (UNRATED, DEFAULTED))


def is_full_band(label: str) -> bool:
    """Whether a label among PD ranges stands for a PD of 100%, in whatever words."""
    bounds = re.findall(r"\d+(?:[.,]\d+)?", label)
    return {float(bound.replace(",", ".")) for bound in bounds} == {100} and "<" not in label


def rules_out_grade_d(label: str) -> bool:
    """Whether a label is of a scale that has no performing D. `AA` may top one of letters."""
    return is_agency_only(label) and label.upper().rstrip("+-") not in ("AA", "AAA")


def pd_range(label: str) -> tuple[float, float] | None:
    """The bounds of a label such as `0.15 to <0.25`."""
    text = label.casefold()
    for pattern, low, high in ((_BETWEEN, [], []), (_BELOW, [0.0], []), (_ABOVE, [], [math.inf])):
        if match := pattern.fullmatch(text):
            stated = [float(bound.replace(",", ".")) for bound in match.groups() if bound]
            first, last = low + stated + high
            return (first, last) if first < last else None
    return None


def _agency_key(
    label: str, scale: tuple[str, ...], pattern: re.Pattern[str]
) -> tuple[int, str] | None:
    """A label's letter grade, as a position, and its notch; `/` for a tail such as CCC/C."""
    text = plain_spelling(label).casefold()
    if scale is _SP and text in ("a0", "b0", "c0"):
        text = text[0]
    if (tail := _TAIL.fullmatch(text)) and (letters := tail[1] or tail[2]) in scale:
        return scale.index(letters), "/"
    match = pattern.fullmatch(text)
    return (scale.index(match[1]), match[2]) if match else None


def agency_position(label: str) -> int | None:
    """0 for AAA or Aaa, 3 for any notch of BBB or Baa, and so on."""
    key = _agency_key(label, _SP, _SP_LABEL) or _agency_key(label, _MOODYS, _MOODYS_LABEL)
    return key[0] if key else None


def is_agency_only(label: str) -> bool:
    """Whether a label belongs to an agency's scale and to no scale of single letters."""
    return agency_position(label) is not None and not letter_of(label)


def letter_of(label: str) -> str:
    """The letter of a label such as `E`, `E+` or `E2`."""
    match = re.fullmatch(r"([a-z])(?:\+\+|[+-]|\d\d?)?", label.casefold())
    return match[1] if match else ""


def without_notch(label: str) -> str:
    """`AA` for `AA+`, `Baa` for `Baa2`, and `3` for `3-`."""
    if agency_position(label) is not None:
        label = plain_spelling(label)
    if _MOODYS_LABEL.fullmatch(label.casefold()) or label.upper() in ("A0", "B0", "C0"):
        return label.rstrip("0123")
    return label[:-1] if len(label) > 1 and label[-1] in "+-" else label


def _agency(labels: Sequence[str], scale: tuple[str, ...], pattern: re.Pattern[str]) -> Keys:
    keys = [key for label in labels if (key := _agency_key(label, scale, pattern))]
    if len(keys) < len(labels) or not any(map(is_agency_only, labels)):
        return None
    for position, notch in keys:
        # CCC/C holds CC, and Baa holds Baa1: side by side, they have no order.
        if notch == "/" and any(p >= position and (p, n) != (position, "/") for p, n in keys):
            return None
        if notch.isdigit() and (position, "") in keys:
            return None
    return [(position, _NOTCH.get(notch, notch)) for position, notch in keys]


def _sp(labels: Sequence[str]) -> Keys:
    return _agency(labels, _SP, _SP_LABEL)


def _moodys(labels: Sequence[str]) -> Keys:
    return _agency(labels, _MOODYS, _MOODYS_LABEL)


def _ranges(labels: Sequence[str]) -> Keys:
    bounds = [bound for label in labels if (bound := pd_range(label))]
    # Bounds above 100 are scores, where higher may well be better.
    if len(bounds) < len(labels) or any(100 < b < math.inf for pair in bounds for b in pair):
        return None
    return None if any(a[1] > b[0] for a, b in pairwise(sorted(bounds))) else bounds


def _matches(pattern: str, labels: Sequence[str]) -> list[re.Match[str]]:
    """A match for every label, or none at all."""
    found = [match for text in labels if (match := re.fullmatch(pattern, text.casefold()))]
    return found if len(found) == len(labels) else []


def _numbers(labels: Sequence[str]) -> Keys:
    """`2`, `G02`, `Grade 2`, `2+`, `2a` and `2.5`."""
    found = _matches(r"(\D{0,30}?)(\d{1,9})(?:[.,](\d{1,18}))?([+-]?|[a-z]|%)", labels)
    if len({match[1] for match in found}) != 1 or found[0][1] in ("-", ".", ">", "<"):
        return None
    as_decimals = [(float(f"{m[2]}.{m[3] or 0}"), _NOTCH.get(m[4], 1), m[4]) for m in found]
    as_sections = [(int(m[2]), int(m[3] or 0)) for m in found]
    # 1.10 follows 1.9 as a section and precedes it as a decimal. Below 1, it is a PD.
    sections = [section for _, section in sorted(zip(as_decimals, as_sections, strict=True))]
    return as_decimals if sections == sorted(sections) or min(as_decimals)[0] < 1 else None


def _numbered_names(labels: Sequence[str]) -> Keys:
    """`1 - Strong`, `2 - Good`, and numbered bins such as `01 (-Inf,-2.1)` and `02: 300-500`."""
    name = r"[ .:)_-]+\(?[^\W\d_]{2}\D*"
    bounds = r"(?:[ .:)_-]*[\[(]|[.:)_] ?[<>≤≥]|(?:[:)_]|\. |(?<=^0\d) ) ?[-<>≤≥\w]).*"
    found = _matches(rf"(\d{{1,3}})(?:{name}|{bounds})?", labels)
    return [int(match[1]) for match in found] or None


def _letters(labels: Sequence[str]) -> Keys:
    """`A`, `A+`, `A2` and `Grade A`. Initials, such as L, M and H, are too far apart to pass."""
    found = _matches(r"(\w+[ _]|)([a-z])([+-]?|\d\d?)", labels)
    letters = sorted({ord(match[2]) for match in found})
    if len({match[1] for match in found}) != 1 or letters[0] > ord("e"):
        return None
    if any(second - first > 3 for first, second in pairwise(letters)):
        return None
    if len({match[3].isdigit() for match in found if match[3]}) > 1:
        return None
    return [(m[2], int(m[3]) + 2 if m[3].isdigit() else _NOTCH[m[3]]) for m in found]


def _roman(labels: Sequence[str]) -> Keys:
    return [_ROMAN.index(match[0]) for match in _matches("|".join(_ROMAN), labels)] or None


def _broad(labels: Sequence[str]) -> Keys:
    known = all(INVESTMENT.fullmatch(label) or SPECULATIVE.fullmatch(label) for label in labels)
    return [not INVESTMENT.fullmatch(label) for label in labels] if known else None


def _listed(scales: Sequence[str], labels: Sequence[str]) -> Keys:
    """Plain letters or words may belong to any scale, so one label must be typical of this one."""
    names = [plain_spelling(label).casefold().replace(" ", "") for label in labels]
    for scale in map(str.split, scales):
        if set(names) <= set(scale) and any(map(_MARKS_A_LISTED_SCALE.search, names)):
            return [scale.index(name) for name in names]
    return None


_SCALES: dict[str, Callable[[Sequence[str]], Keys]] = {
    "the S&P and Fitch scale": _sp,
    "the Moody's scale": _moodys,
    **{source: partial(_listed, scales) for source, scales in _LISTED_SCALES.items()},
    "the PD ranges": _ranges,
    "the labels' numbers": _numbers,
    "the labels' letters": _letters,
    "the labels' leading numbers": _numbered_names,
    "the Roman numerals": _roman,
    "investment grade before speculative": _broad,
}


def evident_order(labels: Collection[str]) -> tuple[list[str], str] | None:
    """The labels from best to worst and the scale that says so, if there is one."""
    names = sorted(labels)
    if len(names) == 1:
        return names, "the only label"
    for source, scale in _SCALES.items():
        if (keys := scale(names)) and len(set(keys)) == len(keys):
            return [name for _, name in sorted(zip(keys, names, strict=True))], source
    return None


def looks_like_grade(label: str) -> bool:
    """Whether a label, taken alone, is of a kind that the scales know, or is a total or NR."""
    short = re.fullmatch(
        r"(?:[a-z]{1,2}|grade|rating|class)?[ _]?\d{1,3}(?:\.\d\d?)?[a-z+-]?", label.casefold()
    )
    special = any(pattern.fullmatch(label) for pattern in (TOTAL, UNRATED, DEFAULTED))
    return bool(short or special or letter_of(label) or pd_range(label) or is_agency_only(label))
