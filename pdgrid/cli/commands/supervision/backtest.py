from typing import Any

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys


def backtest(
    store: arguments.Store,
    data: arguments.Data = None,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    asset_correlation: arguments.AssetCorrelation = None,
    setting: arguments.Reading = None,
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
    output: arguments.RecordFile = None,
) -> None:
    """Test each year's PDs against the next year's defaults. --year is the year tested."""
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner
    from pdgrid.report.digits import UNITS
    from pdgrid.report.validation.backtest_tables import backtest_exhibits
    from pdgrid.report.wording import biases

    results = results_of(store).select(calibration, portfolio)
    keys: Any = {"data": data, "asset_correlation": asset_correlation, "reading": job_keys(setting)}
    Runner(format, output, results, data).run(
        lambda: pdgrid.backtest(results, year=year, grade=grade, **keys),
        lambda frame: backtest_exhibits(frame, UNITS[unit], biases(results.methods_used())),
        unit="Tests",
    )
