"""Probabilities of default for rating grades with few or no defaults."""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

# These imports are the list of public names. Each loads on first use, so that the command line
# starts without the numerical libraries.
if TYPE_CHECKING:
    from pdgrid.analysis.credit_cycle import cycle as cycle
    from pdgrid.analysis.default_correlation import asset_correlation as asset_correlation
    from pdgrid.analysis.default_correlation import default_correlation as default_correlation
    from pdgrid.analysis.difference import diff as diff
    from pdgrid.analysis.filing.averages import averages as averages
    from pdgrid.analysis.filing.bridging import bridge as bridge
    from pdgrid.analysis.filing.capital import capital as capital
    from pdgrid.analysis.filing.risk_weights import risk_weight as risk_weight
    from pdgrid.analysis.filing.sensitivities import sensitivity as sensitivity
    from pdgrid.analysis.forecasting import forecast as forecast
    from pdgrid.analysis.lifetime.records import lifetime as lifetime
    from pdgrid.analysis.posterior_draws import draws as draws
    from pdgrid.analysis.tidy import marginal as marginal
    from pdgrid.analysis.tidy import tidy as tidy
    from pdgrid.analysis.validation.backtesting import backtest as backtest
    from pdgrid.analysis.validation.migrations import migrations as migrations
    from pdgrid.analysis.validation.validating import validate as validate
    from pdgrid.analysis.verification import verify as verify
    from pdgrid.api import calibrate as calibrate
    from pdgrid.api import check as check
    from pdgrid.api import run as run
    from pdgrid.api import simulate as simulate
    from pdgrid.api import submit as submit
    from pdgrid.engine.lifecycle.monitoring import cancel as cancel
    from pdgrid.engine.lifecycle.monitoring import status as status
    from pdgrid.errors import Cancelled as Cancelled
    from pdgrid.errors import InputError as InputError
    from pdgrid.job.declaring import init as init
    from pdgrid.job.elicit import elicit as elicit
    from pdgrid.learning import learn as learn
    from pdgrid.report.document.pages import write_report as write_report
    from pdgrid.report.exporting import export as export
    from pdgrid.report.plots.plotting import plot as plot
    from pdgrid.store.reader import open_results as open_results
else:
    _PUBLIC = {
        node.names[0].name: node.module
        for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pdgrid.")
    }
    __all__ = sorted(_PUBLIC)

    def __getattr__(name: str) -> Any:
        if name not in _PUBLIC:
            raise AttributeError(f"module 'pdgrid' has no attribute {name!r}")
        return getattr(import_module(_PUBLIC[name]), name)

    def __dir__() -> list[str]:
        return __all__
