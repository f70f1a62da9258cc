"""A column that the reading does not use, and that could change the counts, is never passed over.

It is given the role that it plainly has, or the file is refused, or there is a warning. Listing it
in `ignore` says that it does not bear on the counts.
"""

import re
from dataclasses import replace

from pdgrid.tables.grades import scales
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal.guesses import EARLIER, LATER, SNAPSHOT
from pdgrid.tables.proposal.names import ONE_YEAR, SPAN
from pdgrid.tables.proposal.sample import FEW
from pdgrid.tables.proposal.titles import check_titles, spans_years
from pdgrid.tables.proposal.unused_column import END, UnusedColumn, unused_columns
from pdgrid.tables.reading import Reading
from pdgrid.tables.values import flags, numbers
from pdgrid.tables.values.texts import compact, fold, quote

_WEIGHT = (
    r"^(?!risk).*(weights?|weighting|wgh?t|gewicht)$|(weight|sampl\w+|expansion)factor"
    r"|^(sampl\w*|case)?(wt|w|freq(uency)?|count|n|multipli(er|city))$"
)
_ARREARS = re.compile(
    r"(?i)chapter ?\d|missed|past.?due|dpd|distress|unlikely|\butp\b|non.?accrual|receiversh"
)
"""Words that may mean default, though not surely enough to propose them."""
_OF_THE_LOAN = r"matur|expir|review|load|extract|run|creat|updat"
_REASON = r"reason|status|cause|grund"
_OUTSIDE = rf"ext|agency|ecai|sp|moody|fitch|model|shadow|{EARLIER}"
"""How the header of a rating starts, if it may not be the one that counts."""
_AGENCY = r"agency|agentur|ecai|rater|\bcra$"
_AGENCIES = r"^(sp|standardpoors|moodys?|fitch|dbrs)(ratings)?$"
_SERIES = r"source|provider|vendor|series|scorecard|(model|scale|system)$|(rating|rtg)(type|term)"
_IN_DEFAULT = r"^(is)?(indefault|npl|npe|nonperforming)(flag|flg|ind|indicator)?$"


def _plain_role(column: UnusedColumn, options: ReadOptions) -> str | None:
    layout, on_default = column.layout, column.names_default
    if layout.shape == "obligors" and "default_flag" in layout.first_group:
        at_start = column.named(r"start|begin|already|opening|bo[yp]$|t0$|current")
        return "defaulted_at_start" if on_default and at_start and column.has_flags else None
    has_dates = column.has_dates or (not column.values and column.named("date|dt$"))
    lacks_outcome = layout.shape == "obligors" and "end_grade" not in layout.keys
    is_log = layout.shape == "history" and not layout.across
    on_default = on_default or column.named("^(def|dflt|npl|npe|failure)(date|dt)$")
    if has_dates and on_default and (is_log or lacks_outcome):
        return None if column.named("cure|end|exit|last|prev") else "default_date"
    if not is_log:
        return None
    if has_dates:
        dates = compact(layout.described().get("year", ""))
        in_snapshots = options.history == "snapshots" or SNAPSHOT.fullmatch(dates)
        ends = column.named(END) and not column.named("expiry")  # A lapsed rating is no exit.
        return "end_date" if (ends or column.ends_ratings) and not in_snapshots else None
    if column.named(r"^(rating|action)?(time|timestamp|seq(uence)?(no|number)?)$"):
        return "sequence"
    if column.has_flags and column.named(_IN_DEFAULT):
        return "default_flag"
    is_reason = column.named(rf"{_REASON}|action|event|type")
    return "default_flag" if is_reason and column.default_words else None


def _months_spanned(column: UnusedColumn, others: list[UnusedColumn]) -> int:
    """The longest time to the column's date from the row's own, or else from another; or 0."""
    earlier = [other.index for other in others if other.index < column.index and other.has_dates]
    starts = column.layout.keys.get("year", earlier)[:1]
    return max((months for start in starts for months in column.months_since(start)), default=0)


def _other_horizon(column: UnusedColumn, others: list[UnusedColumn]) -> tuple[str, str] | None:
    """A refusal, if the column shows that the defaults are not those of one year."""
    by_rows = "default_flag" in column.layout.first_group
    ask = "a PD here is for one year, so give the cohorts of single years"
    ends_period = column.named(END) and (not by_rows or column.named("period|window|obs"))
    dates_end_rating = "end_grade" in column.layout.keys and not column.named(_OF_THE_LOAN)
    if column.has_dates and (ends_period or dates_end_rating):
        months = _months_spanned(column, others)
        if (ends_period and 0 < months < 11) or months > 13:
            return f"shows a span of {months} months", ask
        return None
    spans = bool(column.values) and all(re.fullmatch(SPAN, fold(t)) for t in column.values)
    if column.named(r"horizon|window|^(n|numberof)?years$") or (spans and not by_rows):
        longer = [text for text in column.values if not re.fullmatch(ONE_YEAR, compact(text))]
        if yearly := [text for text in column.values if text not in longer]:
            ask = f"keep the rows of one year with where = {{{column.name!r} = {yearly[0]!r}}}"
        return (f"gives the horizon {listing(longer)}", ask) if longer else None
    return None


def _refusal(
    column: UnusedColumn, others: list[UnusedColumn], options: ReadOptions
) -> tuple[str, str] | None:
    """What the column is taken to hold and what to do, where the counts may well be wrong."""
    layout, name, values = column.layout, column.name, column.values
    history, taken = layout.shape == "history", compact(layout.described().get("grade", ""))
    if not history and (horizon := _other_horizon(column, others)):
        return horizon
    counts_rows = layout.shape in ("history", "obligors") and "obligors" not in layout.first_group
    weighs = column.named(_WEIGHT) and set(values) - {"1", "1.0"} and numbers.is_number(values[0])
    weighs = weighs or column.weight_of_defaults == 1
    if counts_rows and weighs and "obligors" not in options.columns:
        advice = "give a row for each obligor" if history else f"set columns.obligors = {name!r}"
        return "may say how many obligors a row stands for", f"{advice} if it does"
    pairs = column.beside("obligor_id")
    agencies = column.named(_AGENCY) and not column.named("rating$")
    agencies |= any(re.match(_AGENCIES, compact(t)) for t in values)
    parallel = column.named(_SERIES) and len(pairs) > 1.3 * len(dict(pairs))
    if counts_rows and 1 < len(values) <= FEW and (agencies or parallel):
        choices = [f"where = {{{name!r} = {value!r}}}" for value in values[:4]]
        advice = f"keep one with {' or '.join(choices)}, or set columns.portfolio = {name!r}"
        return f"tells apart the ratings of {listing(map(quote, values), 4)}", advice
    pairs = column.beside("grade")
    repeats = len(pairs) == len(dict(pairs)) == len({other for _, other in pairs})
    outside = re.match(_OUTSIDE, taken)
    own = column.named(r"internal|final|approved|master|crr|^bank|^own") or (
        history and column.named(f"^{LATER}|{LATER}$")
    )
    second = (column.has_ratings or (outside and column.follows_grade)) and pairs and not repeats
    if second and (outside or own) and "grade" not in options.columns:
        both = (f"columns.grade = {header!r}" for header in (name, layout.described()["grade"]))
        return "is a second rating", f"choose with {' or '.join(both)}"
    if history and "year" not in options.columns and column.dates_snapshots:
        both = (f"columns.year = {header!r}" for header in (name, layout.described()["year"]))
        return "may date snapshots of the ratings", f"choose with {' or '.join(both)}"
    settled = options.history or "default_flag" in (*options.columns, *layout.first_group)
    tells = column.names_default or set(map(flags.flag_value, values)) == {0, 1}
    tells |= len(values) <= FEW and any(map(_ARREARS.search, values))
    if history and not settled and (tells or column.default_words):
        advice = 'name it with columns.default_flag and set `history` to "events" or "snapshots"'
        return "may tell of defaults", f"if it does, {advice}"
    state = column.named(r"^(is)?indefault$|^(is)?(non)?performing|status.*start|start.*status")
    state |= column.names_default and column.named(f"^({EARLIER}|was)|(prev|prior|lag)$")
    if layout.shape == "obligors" and state and (column.has_flags or column.default_words):
        advice = "leave those out with columns.defaulted_at_start or with `where`"
        return "may show obligors that are in default at the start", advice
    return None


def _lasts(column: UnusedColumn) -> bool:
    """Whether it has one length of time other than a year, or spans such as 2019-2022."""
    if len(column.values) != 1:
        return bool(column.values) and all(map(spans_years, column.values))
    (text,) = column.values
    is_length = re.fullmatch(SPAN, fold(text)) or (
        text.isdigit() and column.named("months|years|period|^[th]$")
    )
    return spans_years(text) or bool(is_length and not re.fullmatch(ONE_YEAR, compact(text)))


def _doubt(column: UnusedColumn) -> str:
    """What the column may be, if that could change the counts."""
    by_rows, pairs = column.layout.shape in ("history", "obligors"), column.beside("obligor_id")
    if column.has_dates:
        return "" if column.named(END) and _months_spanned(column, []) == 12 else "a second date"
    outside = re.match(_OUTSIDE, compact(column.layout.described().get("grade", "")))
    like_a_scale = column.follows_grade or (outside and 2 < len(column.values) <= FEW)
    if column.has_ratings or (by_rows and like_a_scale):
        return "a second rating"
    if column.layout.shape == "history" and (column.named(_REASON) or column.has_exit_reasons):
        return "a sign of default"
    if column.default_words or (by_rows and (column.names_default or column.has_flags)):
        return "a sign of default"
    if column.named(f"{_WEIGHT}|^(term|tenor)$") or column.weight_of_defaults or _lasts(column):
        return "a weight or a horizon"
    most = 3 if any(map(numbers.is_number, column.values)) else 8
    varies = column.layout.shape == "history" and len(pairs) > 1.5 * len(dict(pairs))
    is_series = 1 < len(column.values) <= most and (varies or column.named(_AGENCY))
    return "a second series of ratings" if is_series else ""


def account_for(reading: Reading) -> None:
    """Give unused columns the roles that they plainly have, with the keys that those need."""
    if reading.layout.shape in ("long", "wide", "obligors"):
        check_titles(reading)
    columns = unused_columns(reading)
    for column in columns:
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
            if role == "default_flag" and plain and column.default_words:
                words = [*reading.options.default_values, *column.default_words]
                reading.propose(default_values=list(dict.fromkeys(words)))
        elif refusal := _refusal(column, columns, reading.options):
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
