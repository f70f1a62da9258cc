"""Whatever else a table of counts says must agree with the counts that are taken from it."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.errors import counted
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.problems import row_list
from pdgrid.tables.reading import Reading
from pdgrid.tables.values.rates import disagreeing
from pdgrid.tables.values.texts import compact, quote


def of_role(layout: TableLayout, role: str) -> dict[str, str]:
    """The records' columns for a role that may have several, each with its header."""
    found = {r: layout.names[c] for g in layout.groups.values() for r, c in g.items()}
    return {name: header for name, header in found.items() if name.split()[0] == role}


def conflicts(
    records: pd.DataFrame, obligors: pd.Series, reading: Reading
) -> tuple[str, NDArray[np.bool_]]:
    """The column of rates that fits best, and the records in which it is not the counts' rate."""
    rates = (records["defaults"] / obligors.where(obligors > 0)).where(records["graded"]).to_numpy()
    found = [
        (name, disagreeing(records[f"{name}_text"], rates, reading.options))
        for name in of_role(reading.layout, "stated_rate")
    ]
    return min(found, key=lambda pair: pair[1].sum(), default=("", np.zeros(len(records), bool)))


def check_rates(records: pd.DataFrame, reading: Reading) -> bool:
    """Whether a column of rates confirms the counts."""
    name, wrong = conflicts(records, records["obligors"], reading)
    if not wrong.any():
        return bool(name)
    header = of_role(reading.layout, "stated_rate")[name]
    advice = "mend the figures, or set columns.default_rate = false if it is another rate"
    if re.search("^rate|(?<!observed)average", compact(header)):
        rows = row_list(records["row"][wrong])
        reading.warn(f"{header!r} is not defaults over obligors in {rows}; {advice}")
        return False
    reading.refuse_rows(
        records.assign(text=records[f"{name}_text"])[wrong],
        lambda r: (
            f"the default rate is {quote(r.text)}, but {r.defaults:,.0f} defaults of "
            f"{r.obligors:,.0f} obligors are {r.defaults / r.obligors:.3%}"
        ),
        advice,
    )
    return False


def _check_survivors(records: pd.DataFrame, reading: Reading) -> None:
    name = reading.names[reading.group["survivors"]]
    gap = (records["obligors"] - records["survivors"] - records["defaults"])[records["graded"]]
    reading.refuse_rows(
        records.loc[gap.index[gap < 0]],
        lambda r: (
            f"{r.survivors:,.0f} in {name!r} and {r.defaults:,.0f} defaults are more than the "
            f"{r.obligors:,.0f} obligors"
        ),
        "mend the figures, or set columns.survivors = false if the column means something else",
    )
    if (gap > 0).any() and not reading.unused:
        reading.warn(
            f"{counted(int(gap[gap > 0].sum()), 'obligor')} are neither in {name!r} nor among the "
            "defaults; they count as having left without a default"
        )


def _check_other_defaults(records: pd.DataFrame, confirmed: bool, reading: Reading) -> None:
    """A second column of defaults is explained if it repeats the first or helps to split it."""
    graded, headers = records[records["graded"]], of_role(reading.layout, "other_defaults")
    others = {n: graded[n].fillna(0) for n in headers if not (graded[n] % 1 > 0).any()}
    defaults, first = graded["defaults"].fillna(0), reading.headers["defaults"]
    if (sum(others.values()) == defaults).all():
        return
    for name, values in others.items():
        if values.any() and (values != defaults).any():
            line = f"{headers[name]!r} holds {values.sum():,.0f} defaults beside those in {first!r}"
            if confirmed:
                reading.warn(f"{line}, and they are not counted")
            else:
                reading.refuse(
                    [line],
                    f"if it counts further defaults, set columns.defaults = "
                    f"{[first, headers[name]]!r} to add them; if it does not, set ignore = "
                    f"{[*reading.options.ignore, headers[name]]!r}",
                )


def reconcile(records: pd.DataFrame, reading: Reading) -> None:
    """Note as problems the columns that conflict with the counts."""
    confirmed = check_rates(records, reading)
    if "survivors" in reading.group:
        _check_survivors(records, reading)
    _check_other_defaults(records, confirmed or "defaults" in reading.options.columns, reading)
