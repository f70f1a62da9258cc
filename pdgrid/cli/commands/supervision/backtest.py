import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys


def backtest(
    store: arguments.Store,
    data: arguments.Data = None,
    *,
    choice: arguments.Choice,
    asset_correlation: arguments.AssetCorrelation = None,
    setting: arguments.Reading = None,
    display: arguments.Display,
) -> None:
    """Test each year's PDs against the next year's defaults. --year is the year tested."""
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner, working
    from pdgrid.report.validation.backtest_tables import backtest_exhibits

    results = results_of(store).select(choice.calibration, choice.portfolio)
    runner, reading = Runner(display, results, data), job_keys(setting)
    with working("Tests"):
        frame = pdgrid.backtest(
            results, *choice, data=data, asset_correlation=asset_correlation, reading=reading
        )
    runner.give(frame, backtest_exhibits(frame, results, runner.unit))
