"""Roles for the headers that have none of the usual names.

A guess fills only a role that no other column has, and only if one column alone suggests it.
"""

import re
from functools import lru_cache

from pdgrid.tables.options import ReadOptions
from pdgrid.tables.proposal.names import is_issue_date, is_money, is_survivors, usual_role
from pdgrid.tables.values.texts import compact

_LIKELY = {
    "obligors": r"freq(?:uency)?|cnt|performing",
    "defaults": r"(?:n|num|number|no)?(?:of)?bad(?:s|count|cnt|loans)?|defs?",
    "year": r"(?:ratingaction|action|event|eff|effective|valid|start|assessment|review|score)"
    r"(?:date|dt|from|year)|date(?:of)?rating|dt|datum|fecha|timestamp|vintage",
    "pd": r"(?:master|reg|regulatory|irb|basel|applied)pd|pd(?:master|reg|regulatory|irb|basel)"
    r"|pdefault",
    "grade": r"(?:rating|grade)(?:code|cd|symbol|label|name|value)|note|rtg",
    "obligor_id": r"(?:cust|acct|member|obl|cpty|party)(?:id|no|nr|num|key)|gvkey|ticker|cusip|isin"
    r"|(?:obligor|issuer|legalentity)identifier",
}
SNAPSHOT = re.compile(
    r"(?:(?:month|quarter|period|year)end|endof(?:month|quarter)|eom|snapshot|snap|asof|asat"
    r"|report(?:ing)?|reference|ref|extract|position|cutoff|observation|obs|stichtag)(?:date|dt)?"
)
_STATUS = re.compile(
    r"(?:loan|account|credit|default|obligor|current|final|mis)?(?:status|outcome)"
)
_WORDS = re.compile(r"[^\W_]+?(?:(?<=[a-z])(?=[A-Z])|(?![^\W_]))")
_NEUTRAL = re.compile(r"loan|cust|customer|client|obligor|borrower|account|acct|issuer|firm|credit")
_CHANGES_MEANING = re.compile(
    r"sub|end|next|curr?|prev|previous|prior|old|new|last|avg|average|mean|median|worst|best|min|max|to"
    r"|from|investment|speculative|spec|inv|non|no|not|default|birth|maturity|by|per|all|total|lgd"
)
_RATING = r"(?:rating|grade|state|rtg)"
_PERIOD = r"(?:of)?(?:the)?(?:year|period)?"
_START = (
    rf"(?:at)?(?:year|period)?(?:start|begin|beginning|initial|opening|from|bop|boy|t0){_PERIOD}"
)
_END = rf"(?:at)?(?:year|period)?(?:end|ending|closing|to|eop|eoy|next|t1){_PERIOD}"
EARLIER = rf"(?:previous|prev|prior|old|last|former|before){_PERIOD}"
LATER = r"(?:new|curr?|current|final|after|revised|updated)"


@lru_cache(maxsize=8192)
def _likely_role(name: str) -> str | None:
    if len(name) > 100 or is_money(name):
        return None
    bare = compact(name)
    if role := next((r for r, pattern in _LIKELY.items() if re.fullmatch(pattern, bare)), None):
        return role
    if is_survivors(name):
        return "survivors"
    if is_issue_date(name) and re.search(r"(?:^date|date|(?<=e)d|dt|year|month|on)$|^date", bare):
        return "year"
    prefix, *rest = _WORDS.findall(name) or [""]
    role = usual_role(" ".join(rest)) if len("".join(rest)) > 1 else None
    if _NEUTRAL.fullmatch(prefix.casefold()):
        return role if role != "portfolio" and compact(rest[0] if rest else "") != "rate" else None
    keyed = role in ("grade", "default_flag") or [word.casefold() for word in rest] == ["year"]
    return role if keyed and not _CHANGES_MEANING.fullmatch(prefix.casefold()) else None


def _without_common_prefix(names: list[str]) -> list[str]:
    """`irb_year`, `irb_grade` and `irb_obligors` are a year, a grade and obligors."""
    words = [_WORDS.findall(name[:100]) for name in names]
    firsts = [found[0] for found in words if found]
    if len(firsts) < 3 or len(set(firsts)) > 1 or any(len(found) == 1 for found in words):
        return names
    return [name.partition(firsts[0])[2] for name in names]


def _ratings(names: list[str], when: str) -> list[int]:
    pattern = rf"{when}{_RATING}|{_RATING}{when}" + {_START: "|from", _END: "|to"}.get(when, "")
    return [index for index, name in enumerate(names) if re.fullmatch(pattern, compact(name))]


def is_start_or_end(name: str) -> bool:
    return any(_ratings([name], when) for when in (_START, _END, EARLIER, LATER, ""))


def _start_and_end(names: list[str], roles: list[str | None]) -> tuple[list[int], list[int]]:
    """The columns that may hold the ratings at the start and at the end of the year."""
    plain = [index for index, role in enumerate(roles) if role == "grade"]
    start, end = _ratings(names, _START), _ratings(names, _END)
    dated = sorted((compact(names[i]).strip("ratinged"), i) for i in _ratings(names, r"\d{4}"))
    if len(dated) == 2 and not plain and int(dated[1][0]) - int(dated[0][0]) == 1:
        return [dated[0][1]], [dated[1][1]]
    if plain and not set(plain) <= set(start):
        return plain, end
    return start or _ratings(names, EARLIER), end or _ratings(names, LATER)


def with_likely_roles(
    names: list[str], roles: list[str | None], options: ReadOptions
) -> list[str | None]:
    roles = list(roles)

    def assign(role: str, columns: list[int]) -> None:
        free = [index for index in columns if roles[index] is None]
        if len(free) == 1 and role not in roles and role not in options.columns:
            roles[free[0]] = role

    start, end = _start_and_end(names, roles)
    bare = list(map(compact, names))
    if "grade" in roles and "year" not in roles and {"from", "to"} <= set(bare):
        assign("year", [bare.index("from")])  # Beside a rating, these are its first and last day.
    elif options.history or options.shape == "history":
        assign("grade", end or _ratings(names, LATER))
    elif start:
        assign("grade", start)
        assign("end_grade", end)
    short = _without_common_prefix(names)
    likely = [(short is not names and usual_role(name)) or _likely_role(name) for name in short]
    # Beside a column of defaults or flags, no other is guessed to hold them.
    outcomes = {"defaults", "default_flag"}
    # Of several dates, one that is a snapshot's comes before those of the ratings in it.
    snapshots = [i for i, name in enumerate(names) if SNAPSHOT.fullmatch(compact(name))]
    if len(snapshots) == 1 and "obligor_id" in (*roles, *likely) and "year" not in options.columns:
        dates = [
            i for i, role in enumerate(roles) if role == "year" and "rating" in compact(names[i])
        ]
        roles = [None if i in dates else role for i, role in enumerate(roles)]
        assign("year", snapshots)
    for role in sorted(set(filter(None, likely)), reverse=True):
        if role not in outcomes or not outcomes.intersection(roles):
            assign(role, [index for index, found in enumerate(likely) if found == role])
    if not outcomes.union(["default_rate", "end_grade"]).intersection(roles):
        assign(
            "default_flag", [i for i, name in enumerate(short) if _STATUS.fullmatch(compact(name))]
        )
    return roles
