"""How the filed PDs and capital move under other assumptions and counts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array, Curve
from pdgrid.analysis.filing.capital import RiskWeights
from pdgrid.analysis.filing.filed import (
    BANK,
    FIGURES,
    PORTFOLIO,
    Position,
    bank_figures,
    filed_curves,
    is_whole_bank,
)
from pdgrid.analysis.filing.what_if import final_pds, stored_cell
from pdgrid.analysis.filters import Names
from pdgrid.analysis.outcomes import warn
from pdgrid.analysis.results import NO_RESULT, Results, Source, results_of
from pdgrid.engine.cluster.connection import Connection
from pdgrid.engine.cluster.single_cells import final_results
from pdgrid.engine.compute.cells import Cell
from pdgrid.errors import InputError
from pdgrid.models.variations import variations
from pdgrid.progress import tracked
from pdgrid.store.layout import CellResult
from pdgrid.store.record import NUMERICAL, differences, versions
from pdgrid.store.variables import FAILED

if TYPE_CHECKING:
    from distributed import Client

AS_FILED = "as filed"
_CORRELATIONS = ("asset_correlation", "time_correlation")


class _Case(NamedTuple):
    name: str
    detail: str
    cell: Cell


def sensitivity(
    source: Source,
    calibration: str | None = None,
    portfolio: Names = None,
    year: int | None = None,
    *,
    client: "Client | str | None" = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Calibrate each portfolio's last cell again, with one assumption or count changed at a time.

    The cases vary the prior, the correlations and the reference, leave out the worst year, and add
    one default. Scaling, margin and floor follow each case; overrides and exposures stay.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`. No other file is needed.
    calibration
        By default the filed one, which the report leads with.
    portfolio
        One or several to keep. By default all, and then the bank's records follow.
    year
        Take the last cell up to this year.
    client, workers
        Where to compute, as for `run`.

    Returns
    -------
    pandas.DataFrame
        For each portfolio the `case` `as filed`, and then the others with their `detail`.
        `portfolio_pd`, `risk_weight` and `rwa` are at the final PDs, and the columns that end in
        `_change` hold their differences from those filed. The bank's records have the `level`
        `bank`, and apply a case to every portfolio that has it.

    Examples
    --------
    >>> results = pdgrid.calibrate("jobs/sp-corporates.csv", engine="quadrature")
    >>> cases = pdgrid.sensitivity(results).query("level == 'portfolio'")
    >>> cases[["case", "risk_weight"]].round(3)
                                case  risk_weight
    0                       as filed        0.515
    1                  uniform prior        0.566
    2   one more default, best grade        0.533
    3  one more default, worst grade        0.515
    """
    if client is not None and workers is not None:
        raise InputError("give a client or a number of workers, not both")
    results = results_of(source).select(calibration, portfolio)
    return sensitivity_on(Connection(client, workers), results, year)


def sensitivity_on(connection: Connection, results: Results, year: int | None) -> pd.DataFrame:
    results.select(year=year)
    weights, curves = RiskWeights(results), filed_curves(results.until(year))
    if weights.bad_exposure:
        raise InputError(weights.bad_exposure)
    if not curves:
        raise InputError("\n".join(results.lacking(year)) or NO_RESULT)
    notes = results.lacking(year)
    if other := differences(results.record["versions"], versions(), NUMERICAL):
        notes.append(f"the store was made with {other}, so each change includes some noise")
    filed = {name: Position.of(curve, weights) for name, curve in curves.items()}
    cases = [case for curve in curves.values() for case in _cases(results, curve)]
    computed = final_results([case.cell for case in cases], connection, notes.append)
    found = {result.tag: result for result in tracked(computed, len(cases))}
    rows = {
        name: [_keys(curve, AS_FILED, "", curve) | _figures(*[filed[name].figures()] * 2)]
        for name, curve in curves.items()
    }
    by_case: dict[str, dict[str, Position]] = {AS_FILED: {}}
    for place, case in enumerate(cases):
        curve, base = curves[case.cell.portfolio], filed[case.cell.portfolio]
        pds, result = _pds(found[place], curve)
        position = by_case.setdefault(case.name, {})[curve.portfolio] = replace(base, pds=pds)
        keys = _keys(curve, case.name, case.detail, result)
        rows[curve.portfolio].append(keys | _figures(position.figures(), base.figures()))
    records = [row for own in rows.values() for row in own]
    for name, changed in by_case.items() if is_whole_bank(results) else ():
        pair = bank_figures((filed | changed).values()), bank_figures(filed.values())
        records.append({"level": BANK, "case": name} | _figures(*pair))
    frame = pd.DataFrame(records).astype({"year": "Int64"})
    notes += [f"{c.name} has no cases; {c.why_unusable}" for c in curves.values() if not c.usable]
    warn([*notes, *weights.notes.values()])
    return frame[[*frame.columns.drop(["status", "reason"]), "status", "reason"]]


def _cases(results: Results, curve: Curve) -> Iterator[_Case]:
    """They share the filed cell's random numbers, so that less of a change is noise."""
    if curve.usable:
        cell = stored_cell(results, curve)
        fitted = {key: curve.number(key) for key in _CORRELATIONS}
        for name, detail, method, counts in variations(cell.method, cell.counts, fitted):
            yield _Case(name, detail, replace(cell, method=method, counts=counts))


def _pds(result: CellResult, filed: Curve) -> tuple[Array, CellResult]:
    try:
        return final_pds(result, filed), result
    except ValueError:
        return np.full(len(filed.grades), np.nan), replace(result, status=FAILED)


def _keys(curve: Curve, case: str, detail: str, outcome: Curve | CellResult) -> dict[str, Any]:
    keys = {"calibration": curve.calibration, "portfolio": curve.portfolio, "year": curve.year}
    keys |= {"level": PORTFOLIO, "case": case, "detail": detail}
    return keys | {"status": outcome.status, "reason": outcome.reason}


def _figures(figures: Array, filed: Array) -> dict[str, float]:
    changes = zip(FIGURES, figures - filed, strict=True)
    return dict(zip(FIGURES, figures, strict=True)) | {f"{name}_change": v for name, v in changes}
