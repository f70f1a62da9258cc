"""Write down what was guessed, as the keys of a job."""

from typing import Any

from pdgrid.tables.book import UNNAMED
from pdgrid.tables.checks.totals import like_totals
from pdgrid.tables.grades.ordering import Order
from pdgrid.tables.layout import TableLayout, by_role, unique_names
from pdgrid.tables.options import ReadOptions, as_list
from pdgrid.tables.proposal.marks import shown_mark
from pdgrid.tables.reading import Reading
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.texts import fold


def layout_keys(grid: Grid, layout: TableLayout) -> dict[str, Any]:
    """The keys from which `declared_layout` gives this layout. `ignore` has every header."""
    start, stop = layout.header.start, layout.header.stop - layout.unit_rows
    names = unique_names(grid.head[start:stop])
    if layout.shape == "matrix" and " by " in layout.names[side := layout.keys["grade"][0]]:
        names[side] = f"column {side + 1}"  # A crosstab has the name of its columns there.

    def headers(roles: dict[str, list[int]]) -> dict[str, Any]:
        named = {role: [names[column] for column in found] for role, found in roles.items()}
        return {role: n if len(n) > 1 else n[0] for role, n in named.items() if role != "to"}

    own = {} if layout.across else by_role(layout.first_group)
    groups = {key: headers(by_role(group)) for key, group in layout.groups.items() if key}
    for role, column in layout.first_group.items():
        if role.startswith("to "):
            groups[role[3:]] = {"obligors": names[column]}
    return {
        "shape": "counts" if layout.shape == "long" else layout.shape,
        "header_row": max(start + grid.first_number, 0) or None,
        "header_rows": stop - start,
        "unit_rows": layout.unit_rows,
        "columns": headers(layout.keys | own | layout.optional),
        "across": layout.across,
        "groups": groups,
        "ignore": [name for name, plain in zip(names, layout.names, strict=True) if plain],
    }


def _with_rest_ignored(keys: dict[str, Any], options: ReadOptions) -> dict[str, Any]:
    tables = [keys["columns"], *keys["groups"].values()]
    used = [as_list(h) for table in tables for h in table.values()]
    taken = {fold(header) for headers in [*used, options.where] for header in headers}
    return keys | {"ignore": [name for name in keys["ignore"] if fold(name) not in taken]}


def declaration(orders: dict[str, Order], options: ReadOptions, reading: Reading) -> ReadOptions:
    """The job's keys with the proposed ones: a strict reading of them gives the same counts."""
    keys, facts = dict(reading.declared), reading.grid.facts
    keys["columns"] = {r: h for r, h in keys["columns"].items() if r not in reading.unusable}
    if "pd" not in keys["columns"]:
        keys.pop("pd_unit", None)
    keys = _with_rest_ignored(keys, options)
    keys |= {key: facts[key] for key in ("encoding", "delimiter", "sheet") if key in facts}
    if reading.second:
        keys["sheet"] = {"obligors": facts["sheet"], "defaults": reading.second[0].facts["sheet"]}
        keys["second_sheet"] = _with_rest_ignored(layout_keys(*reading.second), options)
    keys["decimal"] = options.decimal or keys.get("decimal") or shown_mark(reading)[0]
    if len(set(units := keys.get("matrix_unit", []))) == 1:
        keys["matrix_unit"] = units[0]
    if keys.get("matrix_unit", options.matrix_unit) == "count":
        keys.pop("dropped_zeros", None)
    for key in ("default_values", "exit_values", "performing_values"):
        keys[key] = list(dict.fromkeys([*getattr(options, key), *keys.get(key, ())]))
    scales = {name: options.grades_of(name) or [*order.grades] for name, order in orders.items()}
    first = next(iter(scales.values()))
    if like_totals(list(scales)) or any(scale != first for scale in scales.values()):
        keys["grades"] = scales
    elif first != [UNNAMED] or "grade" in keys["columns"]:
        keys["grades"] = first
    return ReadOptions.model_validate(options.stated() | keys | {"strict": True, "one_of": []})
