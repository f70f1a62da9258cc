"""Which labels mean default or an exit, and which are other spellings of a grade."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from pdgrid.tables.grades import buckets, scales, states
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.reading import Reading
from pdgrid.tables.sources.columns import in_portfolio
from pdgrid.tables.values.text_columns import distinct, each

_KEYS = {buckets.DEFAULTED: "default_values", buckets.UNRATED: "exit_values"}
_WATCH = (
    r"(?i:(?:credit ?)?watch|outlook|[cr]w[npe+-]?|rur|neg(?:ative)?|pos(?:itive)?|sta(?:ble)?"
    r"|dev(?:eloping)?|evolving)"
)
_MARK = re.compile(
    r"(?: ?/? ?[*↑↓▲▼][+-]?| ?\(?(?:sf|pi|u|e|p)\)?| ?\(P\)"
    rf"|[ /(,;*\[]+(?:{_WATCH}|[ /:(),\]])+)+$|^\(P\) ?"
)


def other_spellings(records: pd.DataFrame, roles: list[str], reading: Reading) -> dict[str, str]:
    """`BBB *-`, `BBBu` and `bbb` are `BBB`, unless the job names them or they stand alone."""
    options, history = reading.options, reading.layout.shape == "history"
    named = {*options.named_grades(), *options.spellings, *options.exclude_grades}
    bare = {name: _MARK.sub("", name) for role in roles for name in distinct(records[role])}
    bare = {name: to for name, to in bare.items() if scales.agency_position(to) is not None}
    usual = {}
    for name in sorted(bare.values(), key=lambda n: (n in named, not n.islower(), n.isupper())):
        usual[name.casefold()] = name
    found = {name: usual[to.casefold()] for name, to in sorted(bare.items()) if name not in named}
    found = {name: to for name, to in found.items() if name != to}

    def meet(name: str, to: str) -> bool:
        holds = (records[roles].eq(label).any(axis=1).to_numpy() for label in (name, to))
        return bool(np.logical_and(*(in_portfolio(records, mask) for mask in holds)).any())

    if not any((history and len(found) < len(bare)) or meet(*pair) for pair in found.items()):
        return {}
    pairs = listing((f"{name!r} as {to}" for name, to in found.items()), 5)
    reading.warn(f"a mark or letter case is passed over, to read {pairs}")
    reading.declared["spellings"] = reading.options.spellings | found
    return found


def _usual_kind(label: str, ranged: bool) -> int:
    """What a label is by itself. D is a grade here; it takes the other labels to tell."""
    plain = scales.plain_spelling(label)
    if scales.UNRATED.fullmatch(plain):
        return buckets.UNRATED
    in_default = scales.DEFAULTED.fullmatch(plain) or (ranged and scales.is_full_band(label))
    return buckets.DEFAULTED if in_default else buckets.GRADE


def _with_kinds(kinds: Mapping[str, int], options: ReadOptions) -> ReadOptions:
    lists = {
        key: [*getattr(options, key), *(name for name in kinds if kinds[name] == kind)]
        for kind, key in _KEYS.items()
    }
    return options.model_copy(update=lists)


def _propose(kinds: Mapping[str, int], reading: Reading) -> None:
    reading.options = _with_kinds(kinds, reading.options)
    for kind, key in _KEYS.items():
        reading.declare(key, sorted(name for name in kinds if kinds[name] == kind))


def _mostly_survives(records: pd.DataFrame, is_d: np.ndarray) -> np.ndarray:
    """For each record, whether some but under half of its portfolio's D default."""
    if "defaults" in records:
        defaults = records["defaults"]
    else:  # The rate's unit is not known yet, and 1 or 100 is the whole.
        rate = records["default_rate"]
        defaults = records["obligors"] * rate.where(rate <= 1, rate / 100)
    codes = records["portfolio"].cat.codes.to_numpy()
    obligors, defaults = (
        np.bincount(codes, np.where(is_d, values.fillna(0), 0))[codes]
        for values in (records["obligors"], defaults)
    )
    return np.asarray((defaults > 0) & (2 * defaults < obligors))


def _d_is_default(
    records: pd.DataFrame, is_d: np.ndarray, others: np.ndarray, findings: Findings
) -> np.ndarray:
    """D is a grade if letters follow it, or if its obligors behave like those of one.

    At the end of a scale of letters it is the bucket only if it alone has no survivors. On other
    scales it is the bucket unless a minority of it defaults.
    """
    grades = records["grade"]
    letter = each(grades, lambda text: ord(scales.letter_of(text) or " "), np.uint8)
    agency = in_portfolio(records, others & each(grades, scales.is_agency_only))
    lettered = in_portfolio(records, others & (letter >= ord("a"))) & ~agency
    # AA above A, B and C is still a scale of letters, if D has its figures like the rest.
    ruled_out = in_portfolio(records, others & each(grades, scales.rules_out_grade_d))
    known = in_portfolio(
        records, is_d & records.get("defaults", records["obligors"]).notna().to_numpy()
    )
    lettered |= ~ruled_out & known & in_portfolio(records, others & (letter == ord("c")))
    beyond = in_portfolio(records, others & (letter >= ord("d")))
    doubtful = is_d & ~beyond & in_portfolio(records, others)
    survives = np.asarray(records.get("defaults", np.nan) != records["obligors"])
    performing = in_portfolio(records, doubtful & survives) | ~in_portfolio(records, survives)
    performing = np.where(lettered, performing, _mostly_survives(records, is_d))
    for mask, taken, advice in (
        (performing, "a performing grade", "if it is the default bucket, add it to exclude_grades"),
        (~performing, "the default bucket", "if it is a performing grade, list it in `grades`"),
    ):
        if (rows := doubtful & mask & (lettered | performing)).any():
            names = listing(distinct(records["portfolio"][rows]), 3)
            findings.warn(
                f"D ends a scale of letters and was taken for {taken} (portfolio {names}); {advice}"
            )
    return doubtful & ~performing


def _has_pd_of_one(records: pd.DataFrame, findings: Findings) -> np.ndarray:
    """A grade whose every PD is 100%, or 99.9% to keep a formula finite, is the default grade."""
    whole = records["pd"].max() if "pd" in records else 0
    if not (0.999 <= whole <= 1 or 99.9 <= whole <= 100):
        return np.zeros(len(records), bool)
    rows = records[records["graded"]]
    mixed = rows.get("defaults", rows["obligors"]).between(0, rows["obligors"], "neither")
    performing = distinct(rows["grade"][(rows["pd"] != whole) | mixed])
    certain = records["graded"] & ~records["grade"].isin(performing) & bool(performing)
    if labels := distinct(records["grade"][certain]):
        findings.warn(
            f"grade {listing(labels)} has a PD of 100%, and is left out as already in default; if "
            "it is a performing grade, list it in `grades`"
        )
    return np.asarray(certain)


def classify(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """As `buckets.classify`, with the labels that the job leaves open taken as they usually are."""
    grades = records["grade"]
    usual = {name: _usual_kind(name, False) for name in distinct(grades)}
    records = buckets.classify(records, _with_kinds(usual, reading.options))
    graded, is_d = records["graded"].to_numpy(), each(grades, scales.is_d)
    ranged = in_portfolio(records, each(grades, lambda name: bool(scales.pd_range(name))))
    bucket = graded & ranged & each(grades, scales.is_full_band)
    named = buckets.among_grades(records, graded & (bucket | is_d), reading.options)
    if (doubtful := graded & is_d & ~named).any():
        bucket |= _d_is_default(records, doubtful, graded & ~is_d & ~bucket, reading)
    bucket &= ~named
    if not reading.options.grades:
        bucket |= _has_pd_of_one(records.assign(graded=graded & ~bucket), reading)
    kind = records["kind"].mask(bucket, buckets.DEFAULTED)
    for code, key in _KEYS.items():
        reading.declare(key, distinct(grades[kind == code]))
    return records.assign(kind=kind, graded=graded & ~bucket)


def _d_kind(others: Mapping[str, int], has_exits: bool, reading: Reading) -> int:
    """D is the default state, unless the scale is one of letters that has D among them."""
    grades = [name for name, kind in others.items() if kind == buckets.GRADE]
    if any(scales.letter_of(name) > "d" for name in grades):
        return buckets.GRADE
    if any(map(scales.rules_out_grade_d, grades)) or not any(map(scales.letter_of, grades)):
        return buckets.DEFAULTED
    if reading.options.grades:
        return buckets.DEFAULTED
    defaults = {name.upper() for name, kind in others.items() if kind == buckets.DEFAULTED}
    if defaults - {"SD", "RD"}:
        reading.warn(
            "D ends a scale of letters and was taken for a performing grade; if it is a default, "
            "add it to default_values"
        )
        return buckets.GRADE
    if has_exits and not defaults:
        reading.stop(
            "D ends a scale of letters and obligors move from it to other grades, so it may "
            "be a grade or the default state",
            'set default_values = ["D"] only if it is the default state; if it is a grade, the '
            "table shows no defaults",
        )
    reading.warn(
        "D ends a scale of letters and was taken for the default state; "
        'default_values = ["D"] confirms it'
    )
    return buckets.DEFAULTED


def propose_states(labels: Collection[str], d_has_exits: bool, reading: Reading) -> None:
    """A history's or a matrix's labels of default and of exit."""
    named, ranged = reading.options.named_grades(), any(map(scales.pd_range, labels))
    kinds = states.state_kinds(labels, reading.options)
    unknown = [name for name in kinds if kinds[name] == buckets.GRADE and name not in named]
    kinds |= {name: _usual_kind(name, ranged) for name in unknown}
    if doubtful := list(filter(scales.is_d, unknown)):
        others = {name: kind for name, kind in kinds.items() if name not in doubtful}
        kinds |= dict.fromkeys(doubtful, _d_kind(others, d_has_exits, reading))
    _propose(kinds, reading)


def propose_end_states(records: pd.DataFrame, reading: Reading) -> None:
    """Beside a flag, an end rating that does not fit the scale is an exit."""
    starts, named = set(distinct(records["grade"])), reading.options.named_grades()
    kinds = {}
    for name in set(distinct(records["end_grade"])) - starts - {""}:
        kind = buckets.kind_of(name, reading.options) or _usual_kind(name, False)
        fits = name in named or (not named and scales.evident_order({*starts, name}))
        kinds[name] = buckets.DEFAULTED if scales.is_d(name) else kind
        if kinds[name] == buckets.GRADE and not fits:
            kinds[name] = buckets.UNRATED
    _propose(kinds, reading)
