"""The records of `bridge` and `sensitivity` as tables of text."""

from collections.abc import Iterator

import pandas as pd

from pdgrid.analysis.filing.filed import FIGURES
from pdgrid.report.columns import column
from pdgrid.report.digits import PERCENT, Unit
from pdgrid.report.tables import Exhibit, Texts, TextTable, texts, title_of
from pdgrid.store.variables import OK

CAUSES_IN_WORDS = (
    "Data: the old settings on the new counts. Settings: the new ones, with overrides. Terms: "
    "class, LGD, maturity and regime. Mix: the grades' shares. Volume: the size of each portfolio. "
    "Changes of PDs and risk weights are in percentage points."
)
_CASES_IN_WORDS = (
    "Each case changes one thing. Scaling, margin and floor follow it; overrides and exposures "
    "stay. Changes of PDs and risk weights are in percentage points."
)


def by_owner(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """The records of each portfolio, and last those of the bank."""
    return [own for _, own in frame.groupby("portfolio", sort=False, dropna=False)]


def owner_of(records: pd.DataFrame) -> str:
    name = records["portfolio"].iloc[0]
    return "The bank" if pd.isna(name) else str(name)


def leading_figure(frame: pd.DataFrame) -> str:
    """The RWA if all steps of some portfolio have one, or else the risk weight."""
    complete = any(own["rwa"].notna().all() for own in by_owner(frame))
    return "rwa" if complete else "risk_weight"


def step_labels(records: pd.DataFrame) -> list[str]:
    """The steps, with the years at the ends where these differ."""
    steps, years = list(records["step"]), records.reindex(columns=["year_old", "year_new"]).iloc[0]
    if years.notna().all() and years.nunique() > 1:
        steps[0], steps[-1] = (f"{steps[end]} ({years.iloc[end]:.0f})" for end in (0, -1))
    return steps


def bridge_table(records: pd.DataFrame, unit: Unit) -> TextTable:
    """A row for each figure, and a column for each step."""
    rows = []
    for name in (name for name in FIGURES if records[name].notna().any()):
        values = records[name].to_numpy(float)
        if name == "rwa":
            ends, changes = (column(n).style.texts(values, unit) for n in ("rwa", "rwa_change"))
        else:  # the ends have the decimals of the changes, so that a row adds up
            own = (unit, unit.decimals(values[[0, -1]])) if name == "portfolio_pd" else (PERCENT, 2)
            ends, changes = (own[0].aligned(values, own[1], signed) for signed in (False, True))
        title = column("pd_final" if name == "portfolio_pd" else name).title
        rows.append([title, ends[0], *changes[1:-1], ends[-1]])
    return TextTable(["figure", *step_labels(records)], rows)


def bridge_exhibits(frame: pd.DataFrame, unit: Unit) -> Iterator[Exhibit]:
    yield from (Exhibit(owner_of(own), bridge_table(own, unit)) for own in _shown(frame))
    yield Exhibit(notes=[CAUSES_IN_WORDS])


def sensitivity_exhibits(frame: pd.DataFrame, unit: Unit) -> Iterator[Exhibit]:
    for own in _shown(frame):
        decimals = unit.decimals(own["portfolio_pd"])
        columns: Texts = {"case": own["case"], "detail": own["detail"].fillna("")}
        columns["final PD"] = unit.aligned(own["portfolio_pd"], decimals)
        columns["PD change"] = unit.aligned(own["portfolio_pd_change"], decimals, signed=True)
        columns |= texts(own, unit, "risk_weight", "risk_weight_change", "rwa_change")
        table = TextTable.of(columns)
        title = owner_of(own) if own["portfolio"].isna().all() else title_of(own)
        left = 2 if "detail" in table.header else 1
        yield Exhibit(title, table._replace(left=left), alerts=list(_complaints(own)))
    yield Exhibit(notes=[_CASES_IN_WORDS])


def _shown(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """A bank of one portfolio would only repeat it."""
    owners = by_owner(frame)
    return owners[:1] if frame["portfolio"].nunique() == 1 else owners


def _complaints(records: pd.DataFrame) -> Iterator[str]:
    """Cases with the same complaint share a line."""
    flagged = records[records["status"].fillna(OK) != OK]
    for (status, reason), own in flagged.groupby(["status", "reason"], sort=False):
        cases = "every case" if len(own) >= len(records) - 1 > 1 else "; ".join(own["case"])
        yield f"{cases}: {status}: {reason}"
