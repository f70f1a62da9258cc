"""The report's first pages: the latest PDs, capital and change of the bank and its parts."""

from collections.abc import Mapping, Sequence

import pandas as pd

from pdgrid.analysis.review import BankReview, LastCell
from pdgrid.report.capital_tables import basis_text, weight_intervals
from pdgrid.report.cell_tables import estimate_columns, marked, starred
from pdgrid.report.columns import ADDED, WEIGHT
from pdgrid.report.digits import MISSING, Unit, count
from pdgrid.report.tables import Texts, TextTable, grade_texts, span, texts

_MOST_COLUMNS = 11


def years(cell: LastCell) -> str:
    return span(cell.years) if cell.years else f"the years up to {cell.curve.year}"


def counts(cell: LastCell) -> str:
    """For a caption: which counts the numbers rest on."""
    return f"counts of {years(cell)}" if years(cell) else "counts without years"


def headlines(whole: Mapping[str, float], unit: Unit, of: str) -> list[tuple[str, str, str]]:
    """A few figures to print large, each with its title and its previous value as it was filed."""
    pairs = {
        f"Final PD of the {of}": unit.column([whole["pd_final"], whole["pd_before"]]),
        "Risk weight": WEIGHT.texts([whole["risk_weight"], whole["weight_before"]], unit),
        "Risk-weighted assets": [count(whole["rwa"]), count(whole["rwa_before"])],
    }
    return [
        (title, now, "" if was == MISSING else f"Was {was}")
        for title, (now, was) in pairs.items()
        if now != MISSING
    ]


def cell_headlines(cell: LastCell, unit: Unit) -> list[tuple[str, str, str]]:
    """The posterior's interval is of the weight at the estimate, and so stands beside that."""
    figures = headlines(cell.whole, unit, "portfolio")
    if (interval := weight_intervals(cell.capital)[-1]) != MISSING:
        (weight,) = WEIGHT.texts([cell.whole["risk_weight_estimate"]], unit)
        figures.append(("Risk weight at the estimate", weight, f"90% interval: {interval}"))
    return figures


def bank_table(bank: BankReview, unit: Unit) -> TextTable:
    """What each portfolio files, and their total."""
    cells, blank = bank.leads, [""] * (len(bank.lacking) + 1)
    whole = pd.DataFrame([*(cell.whole for cell in cells), *[{}] * len(bank.lacking), bank.whole])
    decimals = unit.decimals([whole["pd_final"], whole["pd_before"]])
    columns: Texts = {"portfolio": [*(c.curve.portfolio for c in cells), *bank.lacking, "total"]}
    if len({cell.curve.label for cell in cells}) > 1:
        columns["calibration"] = [*(cell.curve.label for cell in cells), *blank]
    left = len(columns)
    columns |= {
        "counts of": [*map(years, cells), *blank],
        "exposure": map(count, whole["ead"]),
        "final PD": unit.aligned(whole["pd_final"], decimals),
        "previous PD": unit.aligned(whole["pd_before"], decimals),
        "risk weight": WEIGHT.texts(whole["risk_weight"], unit),
        "previous weight": WEIGHT.texts(whole["weight_before"], unit),
        "RWA": map(count, whole["rwa"]),
        "previous RWA": map(count, whole["rwa_before"]),
        "status": [*(cell.curve.state for cell in cells), *["no result"] * len(bank.lacking), ""],
    }
    return TextTable.of(columns, left)


def bases(bank: BankReview) -> str:
    """What the grades of these portfolios weigh by."""
    return " or ".join(dict.fromkeys(basis_text(cell.capital) for cell in bank.leads))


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
    columns |= texts(cell.capital, unit, "risk_weight", "rwa")
    for other in (one.curve for one in others if one is not cell and not one.curve.pools_grades):
        finals = other.finals(f"“{other.label}”")
        if len(TextTable.of(columns).header) + len(finals) <= _MOST_COLUMNS:
            for title, pds in finals.items():
                own = unit.column(cell.in_mix(other, pds))
                own = (
                    starred(other, [*curve.grades, None], own) if pds is other["pd_final"] else own
                )
                columns[title] = marked(other, own)
    table = TextTable.of(columns)
    return table if curve.usable else table._replace(rows=table.rows[:-1])


def summary_table(cells: Sequence[LastCell], unit: Unit) -> TextTable:
    """One portfolio under each calibration."""
    whole = pd.DataFrame([cell.whole for cell in cells])
    curves = [cell.curve for cell in cells]
    columns: Texts = {
        "calibration": [curve.label for curve in curves],
        "counts of": map(years, cells),
        "final PD": unit.column(whole["pd_final"]),
        "at the medians": unit.column(whole["pd_median"]),
        "previous PD": unit.column(whole["pd_before"]),
        "risk weight": WEIGHT.texts(whole["risk_weight"], unit),
        "previous weight": WEIGHT.texts(whole["weight_before"], unit),
        "weight at estimate": WEIGHT.texts(whole["risk_weight_estimate"], unit),
        "its 90% interval": [weight_intervals(cell.capital)[-1] for cell in cells],
        "status": [curve.state for curve in curves],
    }
    return TextTable.of(columns)
