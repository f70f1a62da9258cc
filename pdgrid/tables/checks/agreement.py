"""Whatever else a table of counts says must agree with the counts that are taken from it."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables.header.names import compact, is_survivors, may_be_survivors
from pdgrid.tables.header.roles import Layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, counted, row_list
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.rates import disagreeing
from pdgrid.tables.values.texts import quote


def is_sum(rows: list[list[str]], whole: int, part: int, defaults: int) -> bool:
    """Whether, at the top of a table, one column is another plus some defaults."""
    cells = ([re.sub(r"[ ,.'](?=\d{3})", "", r[i]) for i in (whole, part, defaults)] for r in rows)
    figures = [list(map(float, row)) for row in cells if all(map(str.isdecimal, row))]
    return any(d for _, _, d in figures) and all(n == s + d for n, s, d in figures)


def _of_role(layout: Layout, role: str) -> dict[str, str]:
    """The records' columns for a role that may have several, each with its header."""
    found = {r: layout.names[c] for g in layout.groups.values() for r, c in g.items()}
    return {name: header for name, header in found.items() if name.split()[0] == role}


def _conflicts(
    records: pd.DataFrame, obligors: pd.Series, layout: Layout, options: ReadOptions
) -> tuple[str, NDArray[np.bool_]]:
    """The column of rates that fits best, and the records in which it is not the counts' rate."""
    rates = (records["defaults"] / obligors.where(obligors > 0)).where(records["graded"]).to_numpy()
    found = [
        (name, disagreeing(records[f"{name}_text"], rates, options.decimal))
        for name in _of_role(layout, "stated_rate")
    ]
    return min(found, key=lambda pair: pair[1].sum(), default=("", np.zeros(len(records), bool)))


def _are_survivors(
    records: pd.DataFrame, grid: Grid, layout: Layout, options: ReadOptions, findings: Findings
) -> bool:
    """Whether the column that was taken for the obligors leaves out those that default.

    The job or a plain name decides, then a column of rates, then one of totals.
    """
    group, mapped = layout.first_group, options.columns
    name = layout.names[group["obligors"]]
    if "survivors" in group or mapped.get("survivors") is False or not records["defaults"].any():
        return False
    if mapped.get("survivors") or (is_survivors(name) and not mapped.get("obligors")):
        findings.remarks.append(f"The obligors are {name!r} plus the defaults")
        return True
    rate, as_whole = _conflicts(records, records["obligors"], layout, options)
    _, as_part = _conflicts(records, records["obligors"] + records["defaults"], layout, options)
    if as_part.any() and not as_whole.any():
        return False
    body, pair = grid.head[layout.header.stop :], (group["obligors"], group["defaults"])
    shown_by = [layout.names[i] for i in layout.unused_columns if is_sum(body, i, *pair)]
    if as_whole.any() and not as_part.any():
        shown_by = [_of_role(layout, "stated_rate")[rate]]
    if shown_by:
        findings.warnings.append(
            f"{shown_by[0]!r} shows that {name!r} leaves out those that default, so they were "
            f"added "
            "to it; if it holds them, set columns.survivors = false"
        )
    elif may_be_survivors(name) and not mapped.get("obligors"):
        line = f"{name!r} may count the obligors at the start of the year, or those that survive it"
        advice = (
            f"set columns.survivors = {name!r} if it leaves out the year's defaults, and "
            "columns.obligors if it holds them"
        )
        if re.search(r"performing.", compact(name)):
            findings.warnings.append(f"{line}, and was taken for the former; {advice}")
        else:
            findings.refuse([line], advice)
    return bool(shown_by)


def check_rates(
    records: pd.DataFrame, layout: Layout, options: ReadOptions, findings: Findings
) -> bool:
    """Whether a column of rates confirms the counts."""
    name, wrong = _conflicts(records, records["obligors"], layout, options)
    if not wrong.any():
        return bool(name)
    header = _of_role(layout, "stated_rate")[name]
    advice = "mend the figures, or set columns.default_rate = false if it is another rate"
    if re.search("^rate|(?<!observed)average", compact(header)):
        rows = row_list(records["row"][wrong])
        findings.warnings.append(f"{header!r} is not defaults over obligors in {rows}; {advice}")
        return False
    findings.refuse_rows(
        records.assign(text=records[f"{name}_text"])[wrong],
        lambda r: (
            f"the default rate is {quote(r.text)}, but {r.defaults:,.0f} defaults of "
            f"{r.obligors:,.0f} obligors are {r.defaults / r.obligors:.3%}"
        ),
        advice,
    )
    return False


def _check_survivors(records: pd.DataFrame, layout: Layout, findings: Findings) -> None:
    name = layout.names[layout.first_group["survivors"]]
    gap = (records["obligors"] - records["survivors"] - records["defaults"])[records["graded"]]
    findings.refuse_rows(
        records.loc[gap.index[gap < 0]],
        lambda r: (
            f"{r.survivors:,.0f} in {name!r} and {r.defaults:,.0f} defaults are more than the "
            f"{r.obligors:,.0f} obligors"
        ),
        "mend the figures, or set columns.survivors = false if the column means something else",
    )
    if (gap > 0).any() and not layout.unused:
        findings.warnings.append(
            f"{counted(int(gap[gap > 0].sum()), 'obligor')} are neither in {name!r} nor among the "
            "defaults; they count as having left without a default"
        )


def _check_other_defaults(
    records: pd.DataFrame, layout: Layout, confirmed: bool, findings: Findings
) -> None:
    """A second column of defaults is explained if it repeats the first or helps to split it."""
    graded, headers = records[records["graded"]], _of_role(layout, "other")
    others = {n: graded[n].fillna(0) for n in headers if not (graded[n] % 1 > 0).any()}
    defaults, first = graded["defaults"].fillna(0), layout.described()["defaults"]
    if (sum(others.values()) == defaults).all():
        return
    for name, values in others.items():
        if values.any() and (values != defaults).any():
            line = f"{headers[name]!r} holds {values.sum():,.0f} defaults beside those in {first!r}"
            if confirmed:
                findings.warnings.append(f"{line}, and they are not counted")
            else:
                findings.refuse(
                    [line],
                    f"set columns.defaults = {[first, headers[name]]!r} to add them, or name the "
                    "one column that holds all defaults",
                )


def reconcile(
    records: pd.DataFrame, grid: Grid, layout: Layout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """The records under the reading that explains the table. Conflicts are noted as problems."""
    if _are_survivors(records, grid, layout, options, findings):
        records = records.assign(obligors=records["obligors"] + records["defaults"].fillna(0))
    confirmed = check_rates(records, layout, options, findings)
    if "survivors" in layout.first_group:
        _check_survivors(records, layout, findings)
    _check_other_defaults(records, layout, confirmed or "defaults" in options.columns, findings)
    return records
