"""The account of how a file was understood, which `check` and `run` print and the store keeps.

Its lists are cut to a fixed length, so that its size does not depend on the size of the book.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from pdgrid.errors import counted
from pdgrid.tables.book import NO_YEAR, UNNAMED, Portfolio
from pdgrid.tables.checks.doubts import inversions, newest_year_warnings, order_warnings
from pdgrid.tables.grades.ordering import Order
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.problems import listing
from pdgrid.tables.reading import Reading

_LISTED = 20
_SCALES_IN_SUMMARY = 5


def describe_columns(layouts: Sequence[TableLayout]) -> dict[str, str]:
    """The header that each role was read from."""
    columns = {role: name for layout in layouts for role, name in layout.described().items()}
    return {layout.across: "across the top" for layout in layouts if layout.across} | columns


def columns_line(columns: dict[str, str]) -> str:
    return "; ".join(role if role == name else f"{role} = {name}" for role, name in columns.items())


def _shape(layouts: Sequence[TableLayout]) -> str:
    first = layouts[0]
    if first.shape == "obligors":
        return "frequencies" if "obligors" in first.first_group else "one row per obligor"
    if first.shape in ("history", "matrix"):
        return "rating history" if first.shape == "history" else "transition matrix"
    shape = f"wide, {first.across}s across" if first.across else "long"
    return shape + (", on two sheets" if len(layouts) == 2 else "")


def _scales(orders: dict[str, Order]) -> list[dict[str, Any]]:
    users = defaultdict(list)
    for name, order in orders.items():
        users[order].append(name)
    return [
        {
            "grades": list(order.grades),
            "source": order.source,
            "absent": list(order.absent),
            "portfolios": names[:5],
            "portfolio_count": len(names),
        }
        for order, names in sorted(users.items(), key=lambda item: -len(item[1]))
    ]


def scale_lines(scale: dict[str, Any], name_portfolios: bool) -> list[str]:
    """One grade order in words."""
    names, others = scale["portfolios"][:3], scale["portfolio_count"] - 3
    owner = f" of {', '.join(names)}" + (f" and {others:,} more" if others > 0 else "")
    owner = owner if name_portfolios else ""
    grades = ", ".join(scale["grades"])
    lines = [f"Grade order{owner}, best first, from {scale['source']}: {grades}"]
    if scale["absent"]:
        lines.append(f"Listed in `grades` but absent, with no rows: {listing(scale['absent'], 20)}")
    return lines


def left_out_line(entry: dict[str, Any]) -> str:
    labels = f": {entry['labels']}" if entry["labels"] else ""
    return f"{entry['reason']}{labels} ({counted(entry['count'], 'row')}; {entry['rows']})"


def _summary(reading: dict[str, Any], scales: list[dict[str, Any]]) -> list[str]:
    years, source = reading["years"], reading["source"]
    if years == [NO_YEAR]:
        span = "no years"
    elif len(years) == 1:
        span = f"year {years[0]}"
    else:
        span = f"{len(years)} years from {years[0]} to {years[-1]}"
    sheet = f", sheet {source['sheet']}" if "sheet" in source else ""
    sheet += f" (not {source['other_sheets']})" if "other_sheets" in source else ""
    lines = [
        f"Read {source['name']}{sheet}: {counted(reading['portfolio_count'], 'portfolio')}, "
        f"{span}, {counted(reading['obligors'], 'obligor')}"
        f"{' over the years' if len(years) > 1 else ''}, {counted(reading['defaults'], 'default')}"
    ]
    if any(role != name.casefold() for role, name in reading["columns"].items()):
        lines.append(f"Columns: {columns_line(reading['columns'])}")
    if reading["unused_columns"]:
        lines.append(f"Columns not used: {listing(reading['unused_columns'])}")
    for scale in scales[:_SCALES_IN_SUMMARY]:
        if scale["grades"] == [UNNAMED] and len(scales) == 1:
            lines.append(f"Grade order: one grade, named {UNNAMED}")
        else:
            lines += scale_lines(scale, len(scales) > 1)
    if len(scales) > _SCALES_IN_SUMMARY:
        rest = scales[_SCALES_IN_SUMMARY:]
        sources = listing(sorted({scale["source"] for scale in rest}))
        lines.append(f"And {counted(len(rest), 'more grade order')}, from {sources}")
    lines += [f"Left out: {left_out_line(entry)}" for entry in reading["left_out"]]
    return lines + reading["remarks"]


def account(
    name: str, portfolios: Sequence[Portfolio], orders: dict[str, Order], findings: Reading
) -> dict[str, Any]:
    """What `Book.reading` holds. `name` is the file's name without its folder."""
    grids, layouts = zip(*findings.sheets, strict=True)
    source = {"name": name, **grids[0].facts}
    if len(grids) == 2:
        source["sheet"] = " and ".join(grid.facts["sheet"] for grid in grids)
    scales = _scales(orders)
    inverted = [inversion for portfolio in portfolios for inversion in inversions(portfolio)]
    warnings = [*grids[0].warnings, *findings.warnings, *order_warnings(portfolios)]
    warnings += newest_year_warnings(portfolios)
    reading = {
        "source": source,
        "shape": _shape(layouts),
        "header_row": layouts[0].header.start + grids[0].first_number,
        "columns": describe_columns(layouts),
        "unused_columns": [name[:70] for layout in layouts for name in layout.unused][:50],
        "portfolio_count": len(portfolios),
        "years": sorted({year for portfolio in portfolios for year in portfolio.years.tolist()}),
        "obligors": sum(int(portfolio.obligors.sum()) for portfolio in portfolios),
        "defaults": sum(int(portfolio.defaults.sum()) for portfolio in portfolios),
        "scales": scales[:_LISTED],
        "scale_count": len(scales),
        "left_out": findings.left_out,
        "inversions": [inversion._asdict() for inversion in inverted[:_LISTED]],
        "inversion_count": len(inverted),
        "remarks": list(dict.fromkeys(findings.remarks)),
        "warnings": list(dict.fromkeys(warnings)),
    }
    if findings.unusable:
        reading["unusable"] = {key: f"{name}: {text}" for key, text in findings.unusable.items()}
    return reading | findings.facts | {"summary": _summary(reading, scales)}
