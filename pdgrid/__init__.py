"""Probabilities of default for rating grades with few or no defaults."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

# Names load on first use, so that the command line starts without the numerical libraries.
_PUBLIC = {
    "Cancelled": "pdgrid.errors",
    "InputError": "pdgrid.errors",
    "asset_correlation": "pdgrid.analysis.default_correlation",
    "averages": "pdgrid.analysis.filing.averages",
    "backtest": "pdgrid.analysis.validation.backtesting",
    "bridge": "pdgrid.analysis.filing.bridging",
    "calibrate": "pdgrid.api",
    "cancel": "pdgrid.engine.lifecycle.monitoring",
    "capital": "pdgrid.analysis.filing.capital",
    "check": "pdgrid.api",
    "cycle": "pdgrid.analysis.credit_cycle",
    "default_correlation": "pdgrid.analysis.default_correlation",
    "diff": "pdgrid.analysis.difference",
    "draws": "pdgrid.analysis.posterior_draws",
    "elicit": "pdgrid.job.elicit",
    "export": "pdgrid.report.exporting",
    "forecast": "pdgrid.analysis.forecasting",
    "init": "pdgrid.job.declaring",
    "learn": "pdgrid.learning",
    "lifetime": "pdgrid.analysis.lifetime.records",
    "marginal": "pdgrid.analysis.tidy",
    "migrations": "pdgrid.analysis.validation.migrations",
    "open_results": "pdgrid.store.reader",
    "plot": "pdgrid.report.plots.plotting",
    "risk_weight": "pdgrid.analysis.filing.risk_weights",
    "run": "pdgrid.api",
    "sensitivity": "pdgrid.analysis.filing.sensitivities",
    "simulate": "pdgrid.api",
    "status": "pdgrid.engine.lifecycle.monitoring",
    "submit": "pdgrid.api",
    "tidy": "pdgrid.analysis.tidy",
    "validate": "pdgrid.analysis.validation.validating",
    "verify": "pdgrid.analysis.verification",
    "write_report": "pdgrid.report.document.pages",
}

if TYPE_CHECKING:  # the same names, for editors and type checkers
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
    __all__ = list(_PUBLIC)

    def __getattr__(name: str) -> Any:
        if name not in _PUBLIC:
            raise AttributeError(f"module 'pdgrid' has no attribute {name!r}")
        return getattr(import_module(_PUBLIC[name]), name)

    def __dir__() -> list[str]:
        return __all__
