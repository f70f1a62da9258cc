"""Point-in-time PDs under macroeconomic scenarios."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from pdgrid.analysis.curve import Curve, grouped
from pdgrid.analysis.filters import Names
from pdgrid.analysis.forecasts.economy import Economies, Economy, PortfolioForecast
from pdgrid.analysis.forecasts.posterior import forecast_through_factor, forecast_through_index
from pdgrid.analysis.forecasts.yearly import forecast_from_years
from pdgrid.analysis.outcomes import Data, warn
from pdgrid.analysis.results import Results, Source, results_of
from pdgrid.analysis.tidy import drop_unused_confidence, keys_of
from pdgrid.errors import InputError, and_more
from pdgrid.models.cycle.method import CycleMethod
from pdgrid.models.method import Method

_NO_YEARS = (
    "it has one PD for all years and no factor common to its grades, so nothing ties it to the "
    'economy; calibrate with method = "smooth"'
)
_Route = tuple[Callable[[Results, Sequence[Curve], Economy, float], PortfolioForecast], Economy]
"""How a calibration's portfolios are forecast from their cells, and under what."""


class Forecast(NamedTuple):
    pds: pd.DataFrame
    """By calibration, portfolio, scenario, year and grade."""
    coefficients: pd.DataFrame
    """Intercepts and slopes. `target` says of what: the `index`, `factor` or the PD's `logit`."""
    warnings: list[str]
    failures: list[str]
    """The portfolios that have no forecast, each with its reason."""


def forecast(
    source: Source,
    macro: Data | None = None,
    scenarios: Data | None = None,
    calibration: Names = None,
    portfolio: Names = None,
    *,
    variables: Sequence[str] | None = None,
    level: float = 0.9,
    reading: Mapping[str, Any] | None = None,
) -> Forecast:
    """Point-in-time PDs under scenarios of the economy, before any scaling, margin or floor.

    Those of `smooth` and `joint` come from the calibration's own posterior. For a method that
    calibrates year by year, the yearly estimates are regressed on the economy.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`.
    macro, scenarios
        Files or DataFrames of the history and of the future. Both have `year` and a column for
        each variable. `scenarios` may have the columns `scenario` and `weight`. A calibration
        whose `cycle` has a regression needs no `macro`.
    calibration, portfolio
        One name or several to keep. By default, all.
    variables
        The variables to use. By default, all.
    level
        The level of the intervals.
    reading
        Job keys for reading both files, such as `{"decimal": ","}` or `where`.

    Returns
    -------
    Forecast
        A named tuple of `pds`, `coefficients`, `warnings` and `failures`. In `pds`, `pd_low` to
        `pd_high` is the interval for the expected PD, and `prediction_low` to `prediction_high`
        is that for the PD of one such year.

    Notes
    -----
    A portfolio has no forecast, while the others go on, if:

    - a scenario's year is over 50 years from the history;
    - a value is outside the history's range by over 4 times its width and 4 times its largest
      value;
    - a variable's scenarios all stay under a thirtieth of its largest value, as if in another unit;
      with only one value that is a warning;
    - there are fewer years than the variables plus 4, or no default in any year;
    - a variable is constant, singles out one year, or is explained by the others to 99.9%.

    A calibration with `window = "all"` is left out, unless it is of `smooth` or `joint`. There is a
    warning for:

    - extrapolation, which the column `extrapolated` marks;
    - a variable that the others explain to 90%, or weights that do not add up to 1;
    - an own factor whose counts reveal under half of the differences between years;
    - yearly PDs that expect over 1.5 times a grade's defaults, or under two thirds, and differ from
      them by more than one;
    - yearly PDs of overlapping windows, or of a grade without any default;
    - years without history or a usable PD, and grades with too few years, which are left out.

    The files can have years across, or one column of names and one of values. A lone series without
    a name takes that of the scenarios' variable. `probability` can stand for `weight`.

    Examples
    --------
    >>> import pandas as pd
    >>> years = range(2018, 2026)
    >>> defaults = [4, 6, 19, 3, 7, 9, 5, 6]
    >>> counts = pd.DataFrame({"year": years, "obligors": 900, "defaults": defaults})
    >>> history = pd.DataFrame({"year": years, "growth": [3, 2, -2, 4, 2, 1, 2, 3]})
    >>> future = pd.DataFrame({"year": [2026, 2027], "growth": [2, -1]})
    >>> found = pdgrid.forecast(pdgrid.calibrate(counts, "independent"), history, future)
    >>> found.pds["pd"].round(3).tolist()
    [0.007, 0.017]
    """
    if scenarios is None:
        raise InputError("give the scenarios")
    if not 0.5 <= level < 1:
        raise InputError(f"the level of the intervals must be from 0.5 to below 1; found {level:g}")
    results = results_of(source).select(calibration, portfolio)
    names = [variables] if isinstance(variables, str) else variables
    economies, notes = Economies(macro, scenarios, names, reading or {}), list[str]()
    routes = _routes(results, economies, notes)
    failures, pds, coefficients = [], [], []
    told: dict[str, list[str]] = {}
    for series in _series(results, routes):
        first = series[0]
        route, economy = routes[first.calibration, first.portfolio]
        try:
            one = route(results, series, economy, level)
        except InputError as error:
            failures.append(f"{first.label}: {first.portfolio}: {error}")
            continue
        keys = {k: v for k, v in keys_of(first).items() if k not in ("year", "grade")}
        pds.append(pd.DataFrame(keys | one.records(economy.scenarios), copy=False))
        coefficients.append(pd.DataFrame(keys | one.terms))
        for note in one.notes:
            told.setdefault(note, []).append(f"{first.label}: {first.portfolio}")
    if not pds:
        raise InputError("\n".join(failures[:10]))
    notes = [*economies.notes(), *dict.fromkeys(notes)]
    notes += [f"{and_more(names)}: {note}" for note, names in told.items()]
    warn(notes + failures)
    frames = (drop_unused_confidence(pd.concat(f, ignore_index=True)) for f in (pds, coefficients))
    return Forecast(next(frames), next(frames), notes, failures)


def _series(results: Results, routes: Collection[tuple[str, str]]) -> Iterator[list[Curve]]:
    """The cells of each calibration and portfolio that has a route, at one level at a time."""
    cells = results.select([name for name, _ in routes]).curves()
    for key, curves in groupby(cells, lambda curve: (curve.calibration, curve.portfolio)):
        if key in routes:
            yield from grouped(curves, "label").values()


def _routes(
    results: Results, economies: Economies, notes: list[str]
) -> dict[tuple[str, str], _Route]:
    """By calibration and portfolio, where there is one. A fault in the files is raised here."""
    routes = {}
    for name, method in results.methods.items():
        usual = _route(name, method, economies, notes)
        for owner in filter(method.covers, results.portfolios):
            own = method.portfolio.get(owner)
            if route := _route(name, own, economies, notes) if own else usual:
                routes[name, owner] = route
            else:
                whose = f"{name}: {owner}" if method.portfolio else name
                notes.append(f"{whose} is left out: {_NO_YEARS}")
    if not routes:
        raise InputError(f"{', '.join(results.groups)} cannot be forecast: {_NO_YEARS}")
    return routes


def _route(name: str, method: Method, economies: Economies, notes: list[str]) -> _Route | None:
    if not (isinstance(method, CycleMethod) and method.has_cycle()):
        return None if method.window == "all" else (forecast_from_years, economies.given)
    cycle = method.credit_cycle()
    if cycle and cycle.regression:
        if economy := economies.of_cycle(cycle.regression):
            return forecast_through_index, economy
        notes.append(
            f"{name}: its cycle's regression is on {', '.join(cycle.regression.variables)}, "
            "and the forecast on other variables, so each portfolio's own factor is regressed"
        )
    return forecast_through_factor, economies.given
