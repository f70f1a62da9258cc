"""Two sheets of a workbook, one with the obligors and one with the defaults."""

from dataclasses import replace

import pandas as pd

from pdgrid.tables.problems import Findings
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.records import read_records


def paired_records(reading: Reading) -> pd.DataFrame:
    sheets = []
    for grid, layout in reading.sheets:
        own = replace(reading, source=grid.name, problems=[], grid=grid, layout=layout)
        sheets.append(read_records(own))
        reading.options = own.options
        reading.problems += [f"sheet {grid.facts['sheet']!r}, {line}" for line in own.problems]
    return _join(sheets[0], sheets[1], reading)


def _join(obligors: pd.DataFrame, defaults: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Pair the records of two sheets by their keys, in whatever order the sheets have them."""
    keys = ["portfolio", "year", "moment", "grade", "summed"]
    left, right = (
        frame.assign(nth=frame.groupby(keys, observed=True).cumcount(), place=range(len(frame)))
        for frame in (obligors, defaults)
    )
    both = left.merge(right, "outer", [*keys, "nth"], suffixes=("", "_other"), indicator="side")
    for side, sheet, other, suffix in (
        ("left_only", "obligors", "defaults", ""),
        ("right_only", "defaults", "obligors", "_other"),
    ):
        alone = both[(both["side"] == side) & (both["summed"] == 0) & (both[f"{sheet}_text"] != "")]
        findings.refuse_rows(
            alone[["year", "grade"]].assign(row=alone[f"row{suffix}"].astype(int)),
            lambda r: f"grade {r.grade!r} in {r.year} is on the sheet of {sheet} only",  # noqa: B023
            f"add it to the sheet of {other}",
        )
    both = both[both["side"] == "both"].sort_values("place", ignore_index=True)
    both = both.assign(row=both["row"].astype(int), other_row=both["row_other"].astype(int))
    kept = ["row", "other_row", *keys, "obligors_text", "defaults_text", "under", "order"]
    both = both[[name for name in kept if name in both]]
    return both.astype({"portfolio": "category", "grade": "category"})
