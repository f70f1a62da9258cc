"""Whether a header is that of a table with rows of obligors: a history, or one with outcomes."""

import re

from pdgrid.tables.grades.scales import looks_like_grade
from pdgrid.tables.layout import KEYS, TableLayout
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal.headings import Heading
from pdgrid.tables.proposal.names import may_be_flag, may_be_money
from pdgrid.tables.proposal.roles import Candidate
from pdgrid.tables.values import flags
from pdgrid.tables.values.numbers import is_number
from pdgrid.tables.values.years import parse_date

_RATING = re.compile(r"[ _.:-]*(?:rating|grade|rtg)[ _.:-]*(?:(?:at|in) )?", re.IGNORECASE)
_NEEDED = {"obligor_id": "the obligors", "year": "the dates", "grade": "the ratings"}


def _has_names(candidate: Candidate) -> bool:
    """Whether a column names the obligors, or may do so: it holds words, and there is no count."""
    free = [index for index, heading in enumerate(candidate.headings) if heading.role is None]
    words = (not is_number(row[i]) for row in candidate.body[:1] for i in free if row[i])
    return bool(candidate.columns("obligor_id")) or (
        not candidate.columns("obligors") and any(words)
    )


def _has_dates(candidate: Candidate) -> bool:
    return any(parse_date(text) and not is_number(text) for r in candidate.body[:1] for text in r)


def _years_across(candidate: Candidate) -> TableLayout | None:
    """A row for each obligor, with its rating under each date."""
    dates = {i: _RATING.sub("", name) for i, name in enumerate(candidate.names)}
    dates = {i: text for i, text in dates.items() if parse_date(text)}
    cells = [row[i] for row in candidate.body[:30] for i in dates if row[i]]
    if len(dates) < 2 or candidate.columns("grade") or candidate.columns("year"):
        return None
    if candidate.columns("end_grade") or 2 * sum(map(looks_like_grade, cells)) <= len(cells):
        return None
    if not candidate.columns("obligor_id"):
        if any(map(is_number, cells)):
            return None
        candidate.problems.append(
            'name the column of obligors with columns.obligor_id = "its header"'
        )
    for column, date in dates.items():
        candidate.headings[column] = Heading("grade", date)
    groups = {date: {"grade": column} for column, date in dates.items()}
    return candidate.layout("history", candidate.key_columns("obligor_id"), groups, "year")


def fit_history(candidate: Candidate) -> TableLayout | None:
    """A table is a history if the job says so, or if it has no other outcome than its ratings."""
    found = {role: candidate.columns(role) for role in _NEEDED}
    found["year"] = found["year"] or candidate.columns("month")
    outcomes = ("defaults", "default_flag", "default_rate", "end_grade")
    asked = candidate.options.history or candidate.options.shape == "history"
    if layout := _years_across(candidate):
        return layout
    if not asked and any(map(candidate.columns, outcomes)):
        return None
    dated = found["year"] or (found["obligor_id"] and _has_dates(candidate))
    if not asked and not (dated and found["grade"] and _has_names(candidate)):
        return None
    for role in _NEEDED:
        if not found[role] and not candidate.options.columns.get(role):
            candidate.problems.append(
                f"a rating history needs a column of {_NEEDED[role]}, and there is none among "
                f"{listing(map(repr, filter(None, candidate.names)), 12)}; name it with "
                f'columns.{role} = "its header"'
            )
    group = {"default_flag": candidate.one(flag)[0]} if (flag := _flag_role(candidate)) else {}
    return candidate.layout("history", candidate.key_columns("obligor_id"), {"": group})


def _is_frequency_table(candidate: Candidate, column: int) -> bool:
    """Whether the top rows hold flags, and some key comes once with each of the two."""
    keys = [index for role in KEYS for index in candidate.columns(role)]
    rows = [(tuple(row[i] for i in keys), row[column]) for row in candidate.body if row[column]]
    if candidate.options.duplicates == "sum" or candidate.options.columns.get("defaults"):
        return False
    if not any(text[:1].isdigit() for _, text in rows):
        return bool(rows)
    flagged = all(flags.is_flag(text) for _, text in rows)
    return flagged and len(dict(rows)) < len(set(rows)) == len(rows)


def _has_counts(candidate: Candidate) -> bool:
    named = candidate.options.columns.get("obligors")
    return any(named or not may_be_money(candidate.names[i]) for i in candidate.columns("obligors"))


def _flag_role(candidate: Candidate) -> str | None:
    """The role whose column is a default flag, if there is one."""
    mapped, names = candidate.options.columns, candidate.names
    counts, has_counts = candidate.columns("obligors"), _has_counts(candidate)
    defaults = candidate.columns("defaults")
    if candidate.columns("default_flag") and (
        mapped.get("default_flag") or not (has_counts and defaults)
    ):
        return "default_flag"
    singular = [column for column in defaults if may_be_flag(names[column])]
    if candidate.columns("survivors") and not candidate.columns("obligor_id"):
        return None
    if has_counts:
        return "defaults" if singular and _is_frequency_table(candidate, singular[0]) else None
    # With no identifier, a 7 under `Default` is a count whose obligors have an unknown header.
    counting = any(
        row[i].isdigit() and int(row[i]) > 1 for row in candidate.body[:5] for i in singular
    )
    if defaults and (candidate.columns("obligor_id") or (singular and not counts and not counting)):
        return "defaults"
    return None


def fit_obligors(candidate: Candidate) -> TableLayout | None:
    flag, mapped = _flag_role(candidate), candidate.options.columns
    told = candidate.options.shape and not candidate.columns("defaults")
    if not (flag or told) and (not candidate.columns("end_grade") or candidate.columns("defaults")):
        return None
    keys = candidate.key_columns("obligor_id", "end_grade")
    group = {"default_flag": candidate.one(flag)[0]} if flag else {}
    if flag == "default_flag" and not mapped.get(flag) and candidate.columns("defaults"):
        group["second_flag"] = candidate.columns("defaults")[0]
    if _has_counts(candidate) and ("obligor_id" not in keys or mapped.get("obligors")):
        group["obligors"] = candidate.one("obligors")[0]
    if "end_grade" in keys and "grade" not in keys:
        candidate.missing("grade")
    return candidate.layout("obligors", keys, {"": group})
