"""The report's first page: each portfolio's latest PDs, their capital and their change."""

from collections.abc import Sequence

from pdgrid.analysis.review import LastCell
from pdgrid.report.capital_tables import weight_intervals
from pdgrid.report.cell_tables import estimate_columns, marked
from pdgrid.report.columns import ADDED, WEIGHT
from pdgrid.report.digits import MISSING, Unit, count
from pdgrid.report.tables import Texts, TextTable, grade_texts, span, texts

_MOST_COLUMNS = 11


def years(cell: LastCell) -> str:
    return span(cell.years) if cell.years else f"the years up to {cell.curve.year}"


def counts(cell: LastCell) -> str:
    """For a caption: which counts the numbers rest on."""
    return f"counts of {years(cell)}" if years(cell) else "counts without years"


def headlines(cell: LastCell, unit: Unit) -> list[tuple[str, str, str]]:
    """A few figures to print large, each with its title and a remark.

    A portfolio can move only because its obligors moved between grades, so the previous figures
    are given in their own mix of grades and in today's.
    """

    def past(then: str, in_todays_mix: str) -> str:
        if then == MISSING:
            return ""
        if in_todays_mix in (then, MISSING):
            return f"Was {then}"
        return f"Was {then} ({in_todays_mix} in today's mix)"

    whole = cell.whole
    pds = unit.column([whole[name] for name in ("pd_final", "pd_before", "pd_in_mix")])
    weights = WEIGHT.texts(
        [whole[n] for n in ("risk_weight", "weight_before", "weight_in_mix")], unit
    )
    before = "Before scaling and margin" if cell.curve.adjusted else ""
    figures = [
        ("Final PD of the portfolio", pds[0], past(*pds[1:])),
        ("Risk weight", weights[0], past(*weights[1:])),
        ("Its 90% interval", weight_intervals(cell.capital)[-1], before),
        ("Risk-weighted assets", count(whole["rwa"]), "In the unit of ead"),
    ]
    return [figure for figure in figures if figure[1] != MISSING]


def final_table(cell: LastCell, others: Sequence[LastCell], unit: Unit) -> TextTable:
    """By grade and then for the portfolio, with the final PDs of a few other calibrations."""
    curve, before, final = cell.curve, cell.before, cell.capital["pd_final"].to_numpy()
    columns = grade_texts(cell.capital)
    columns |= {title: [*own, ""] for title, own in estimate_columns(curve, unit).items()}
    decimals = unit.decimals([final, cell.earlier])
    columns["final PD"] = unit.aligned(final, decimals)
    title = f"previous ({before.year})" if before and before.year else "previous"
    columns[title] = unit.aligned(cell.earlier, decimals)
    columns["change"] = ADDED.texts(final / cell.earlier - 1, unit)
    columns |= texts(cell.capital, unit, "risk_weight")
    for other in (one.curve for one in others if one is not cell and not one.curve.pools_grades):
        finals = other.finals(f"“{other.label}”")
        if len(TextTable.of(columns).header) + len(finals) <= _MOST_COLUMNS:
            for title, pds in finals.items():
                columns[title] = marked(other, unit.column(cell.in_mix(other, pds)))
    table = TextTable.of(columns)
    return table if curve.usable else table._replace(rows=table.rows[:-1])


def summary_table(cells: Sequence[LastCell], unit: Unit, named: bool = True) -> TextTable:
    """One row for each, which starts with its portfolio if that is to be `named`."""

    def whole(name: str) -> list[float]:
        return [cell.whole[name] for cell in cells]

    curves = [cell.curve for cell in cells]
    columns: Texts = {"portfolio": [curve.portfolio for curve in curves]} if named else {}
    columns |= {
        "calibration": [curve.label for curve in curves],
        "counts of": map(years, cells),
        "best grade": unit.column([curve["pd_final"][0] for curve in curves]),
        "worst grade": unit.column([curve["pd_final"][-1] for curve in curves]),
        "final PD": unit.column(whole("pd_final")),
        "at the medians": unit.column(whole("pd_median")),
        "previous PD": unit.column(whole("pd_before")),
        "risk weight": WEIGHT.texts(whole("risk_weight"), unit),
        "its 90% interval": [weight_intervals(cell.capital)[-1] for cell in cells],
        "previous weight": WEIGHT.texts(whole("weight_before"), unit),
        "status": [curve.state for curve in curves],
    }
    return TextTable.of(columns, 2 if named else 1)
