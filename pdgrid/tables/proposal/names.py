"""The usual names of columns.

A header is compared without its letter case, accents, spaces and punctuation, and as a whole:
`Number of obligors` is a count, and `Obligors' exposure` is nothing that is known.
"""

import re
from functools import lru_cache

from pdgrid.tables.values.texts import compact

_COUNT = r"(?:(?:total)?(?:number|num|no|nr|nb|n|count|cnt|anzahl|nombre)(?:of|de|d|der)?)"
_ONE = (
    r"(?:obligor|borrower|issuer|counterparty|customer|client|company|firm|entity|debtor|account"
    r"|loan|facility|contract)"
)
_MANY = (
    r"(?:(?:obligor|borrower|issuer|customer|client|firm|debtor|account|loan|contract|exposure"
    r"|rating|name|observation)s|counterparties|companies|entities|facilities|schuldner|kunden"
    r"|kreditnehmer|debiteurs|emprunteurs|deudores)"
)
_STATE = r"(?:total|performing|rated|active|nondefaulted)"
_START = (
    r"(?:(?:at)?(?:the)?(?:(?:start|beginning)(?:of)?(?:the)?(?:year|period)?|(?:year|period)start"
    r"|endof(?:the)?(?:previous|prior)year|boy|bop|risk))"
)
_DURING = r"(?:(?:in|during|within)?(?:the)?(?:year|period|12m|12months|1y|oneyear))"
_PD_WORD = (
    r"(?:assigned|estimated?|est|predicted|pred|expected|forecast|model(?:l?ed)?|final|average|avg"
    r"|mean|mid(?:point)?|calibrated|masterscale|ttc|pit|grade|rating|obligor|1y|12m|(?:one|1)year)"
)
_PATTERNS = {
    "portfolio": r"(?:portfolio|segment|exposureclass|assetclass|ratingsystem|book|portefeuille"
    r"|cartera)(?:name|id|code)?|subportfolio",
    "year": r"(?:cohort|reporting|report|observation|reference|snapshot|fiscal|financial|calendar"
    r"|asof|rating)?(?:year|date|period)|cohort|fy|yr|asof|yearend|snapshot|jahr|stichtag|annee"
    r"|ano|anno",
    "month": r"(?:reporting|observation|snapshot|year)?(?:month|quarter)|mth|qtr|monat|quartal",
    "grade": r"(?:credit|internal|risk|obligor|pd|sp|moodys|fitch|masterscale)?(?:rating|grade)"
    r"(?:grade|class|category|bucket|band)?(?:atstart)?|pd(?:range|band|bucket|scale|class)"
    r"|riskclass|ratings|grades|masterscale|ratingklasse|ratingstufe|notation",
    "order": r"(?:grade|rating|sort)?(?:order|rank)",
    "obligors": rf"{_COUNT}?{_STATE}*{_MANY}(?:{_COUNT}|total|outstanding)?{_START}?"
    rf"|{_ONE}{_COUNT}{_START}?"
    rf"|{_COUNT}{_ONE}|{_COUNT}?performing{_START}|{_COUNT}{_START}|n|count|number|total|anzahl"
    r"|totalcount|cohortsize|poolsize|population|atrisk|nobs",
    "defaults": rf"(?:ofwhich)?{_COUNT}?(?:total|observed|actual|new)?(?:{_MANY}(?:which|that)?)?"
    rf"default(?:s|ed|ers|events)?{_MANY}?{_COUNT}?{_DURING}?|d|ndef|bads|ausfalle|anzahlausfalle"
    rf"|{_COUNT}?defauts",
    "default_rate": r"(?:observed|realised|realized|actual|annual|oneyear|1y|1year)?(?:average)?"
    r"(?:default(?:rate|frequency|ratio)|dr|ausfallrate|tauxdedefaut)(?:in)?(?:percent|pct|bps?)?"
    r"|(?:odr|odf|(?:observed|actual)?badrate)(?:percent|pct|bps?)?|rate|defaults?(?:in)?(?:percent|pct)"
    r"|percentdefault(?:s|ed)?",
    "obligor_id": rf"{_ONE}(?:id|key|code|ref|name|number|no)?|id|lei|kundennummer",
    "default_flag": rf"(?:is|has)default(?:ed)?|default(?:ed)?(?:flag|flg|indicator|ind|yn)"
    rf"{_DURING}?|(?:bad|def)flag|flagdefault",
    "survivors": rf"{_COUNT}?(?:survivors?|surviv(?:ed|ing){_MANY}?|goods|non?default(?:s|ers)?)"
    rf"{_COUNT}?",
    "pd": rf"{_PD_WORD}{{0,2}}(?:pd|prob(?:ability)?(?:of)?default|defaultprob(?:ability)?)"
    rf"{_PD_WORD}?(?:in)?(?:percent|pct|bps?)?",
}
_ROLES = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}
_MONEY = re.compile(
    r"[$€£¥]|(?<![a-z])(?:[kmt]?(?:eur|usd|gbp|chf)(?:m|k|bn)?|euros?|dollars?|jpy|sek|nok|dkk|cad"
    r"|aud|amounts?|amt|balances?|ead|rwa|volume|exposure value|mn|mln|mio|bn|millions?|billions?"
    r"|thousands?)(?![a-z])|(?<![\d,.])'?000s?\b",
    re.IGNORECASE,
)
_EXPOSURE = re.compile(r"(?:total)?(?:ead|exposureatdefault)(?:in)?[mk]?")
_STATED_UNIT = re.compile(
    r"(?:\bin |[(\[]|\bunits?: ?)(?:%|per ?cent(?:ages?)?|thousands?|millions?|'?000s?"
    r"|(?:[€$£]|eur|usd|gbp|chf) ?(?:[kmt]\w*|bn)?)(?! ?\d|\w)",
    re.IGNORECASE,
)
_NO_COUNT_OF_DEFAULTS = re.compile(
    r"ofwhich|cum|expect|predict|forecast|estimat|implied|prior|previous|last|already|stock|start"
    r"|rate|ratio|freq|percent|pct|share|prob|date|^year|flag|loss|exposure|days|time|definition"
    r"|cure|non?def|notdef|average|mean|upper|lower|limit|bound|threshold|min|max"
    r"|target|required|critical|allowed|toleran|trigger"
)
SPAN = r"\d+[ -]?(y|yrs?|years?|m|months?)"
ONE_YEAR = r"(1|one)(y|yr|year)?|12(m|months?)?|36[05]d?(ays)?|y1|annual"
_ASIDE = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_HARMLESS_ASIDE = re.compile(rf"{_COUNT}|{_START}|{_DURING}|[a-z]?|\d\d?|units|yn|yesno|truefalse")


def is_money(text: str) -> bool:
    """Whether a header speaks of an amount, or of a unit such as thousands."""
    return bool(_MONEY.search(text))


def may_be_flag(text: str) -> bool:
    """Whether a name that is used for a count of defaults is just as usual for a flag."""
    return bool(
        re.fullmatch(r"[a-z]*?(default(ed)?(12m|1y|yn|01)?|bad)", compact(text))
        and not re.match(rf"ofwhich|total|{_MANY}|{_COUNT}(?!ew)", compact(text))
    )


def stated_unit(titles: list[str]) -> str:
    """The title that gives a unit for the table's figures, as `(in thousands)` does."""
    return next((title for title in titles if _STATED_UNIT.search(title)), "")


def is_survivors(text: str) -> bool:
    """Whether a column of this name leaves out the obligors that default."""
    return usual_role(text) == "survivors" or bool(
        re.fullmatch(rf"{_COUNT}?good|no(n|t)defaulted", compact(text))
    )


def may_be_survivors(text: str) -> bool:
    """Whether a name that is used for all obligors is also used for those that do not default."""
    name = compact(text)
    return bool(re.search("nondefaulted|performing", name)) and not re.search(_START, name)


def counts_defaults(text: str) -> bool:
    """Whether a name that has no role still promises a number of defaults."""
    name = compact(text)
    speaks = re.search(r"default|^[sr]d$|bankrupt|insolven|chargeoffs|writeoffs", name)
    return bool(speaks) and not is_money(text) and not _NO_COUNT_OF_DEFAULTS.search(name)


def is_issue_date(text: str) -> bool:
    issue = r"issu(?:e|ed|ance)(?!r)|orig|disburs|approv|funded|vintage|booking|open"
    return bool(re.search(issue, compact(text)))


def is_quarter(text: str) -> bool:
    """Whether the header of a column of months or quarters names the latter."""
    return "q" in text.casefold()


def may_be_money(text: str) -> bool:
    """Whether a name that is used for counts is just as usual for amounts."""
    return bool(re.fullmatch(r"(total|performing|defaulted)?(exposures|loans)?", compact(text)))


@lru_cache(maxsize=8192)
def usual_role(text: str) -> str | None:
    """What a column of this name usually holds."""
    unitless = _MONEY.sub(
        lambda m: m[0] if m[0].lower() == "ead" else "", _ASIDE.sub("", text[:200])
    )
    if _EXPOSURE.fullmatch(compact(unitless)):
        return "ead"
    if len(text) > 200 or is_money(text):
        return None
    bare = compact(_ASIDE.sub("", text))
    asides, changed = list(map(compact, _ASIDE.findall(text))), list[str]()
    if not all(map(_HARMLESS_ASIDE.fullmatch, asides)):
        changed += ["obligors", "defaults", "default_rate"]
    if any(re.fullmatch(SPAN, aside) and not re.fullmatch(ONE_YEAR, aside) for aside in asides):
        changed.append("default_flag")
    for role, pattern in _ROLES.items():
        if pattern.fullmatch(compact(text)) or (role not in changed and pattern.fullmatch(bare)):
            return role
    return None


def rate_unit(text: str) -> str | None:
    """The unit that a rate's header names."""
    if re.search(r"percent|pct", compact(text)):
        return "percent"
    return "bp" if re.search(r"(?<![a-z])bps?(?![a-z])", text.casefold()) else None
