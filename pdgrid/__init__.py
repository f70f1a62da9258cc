"""Probabilities of default for rating grades with few or no defaults."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command line starts without the numerical libraries.
_PUBLIC = {
    "Cancelled": "pdgrid.errors",
    "InputError": "pdgrid.errors",
    "averages": "pdgrid.analysis.filing.averages",
    "capital": "pdgrid.analysis.filing.capital",
    "risk_weight": "pdgrid.analysis.filing.risk_weights",
    "validate": "pdgrid.analysis.validation.validating",
    "migrations": "pdgrid.analysis.validation.migrations",
    "check": "pdgrid.api",
    "simulate": "pdgrid.api",
    "learn": "pdgrid.learning",
    "backtest": "pdgrid.analysis.backtesting",
    "calibrate": "pdgrid.api",
    "elicit": "pdgrid.job.elicit",
    "cancel": "pdgrid.engine.lifecycle.monitoring",
    "diff": "pdgrid.analysis.difference",
    "draws": "pdgrid.analysis.posterior_draws",
    "export": "pdgrid.report.exporting",
    "forecast": "pdgrid.analysis.forecasting",
    "marginal": "pdgrid.analysis.tidy",
    "open_results": "pdgrid.store.reader",
    "plot": "pdgrid.report.plots.plotting",
    "run": "pdgrid.api",
    "status": "pdgrid.engine.lifecycle.monitoring",
    "submit": "pdgrid.api",
    "tidy": "pdgrid.analysis.tidy",
    "verify": "pdgrid.analysis.verification",
    "write_report": "pdgrid.report.document.pages",
}
__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'pdgrid' has no attribute {name!r}")
    return getattr(import_module(_PUBLIC[name]), name)


def __dir__() -> list[str]:
    return __all__
