"""Every column that a reader sees, declared once: its title, its digits, its meaning and its place.

Text, HTML, Excel and the manual's page on columns all derive from `COLUMNS`. To show one more
stored variable in all of them, declare it with `shown=In.TABLE | In.SHEET`.
"""

import re
from collections.abc import Callable
from enum import Flag, auto
from typing import Any, NamedTuple

from pdgrid.report.digits import MISSING, PERCENT, Unit, count, p_value, significant
from pdgrid.store.variables import DIMENSIONS, VARIABLES


class Style(NamedTuple):
    excel: str
    texts: Callable[[Any, Unit], list[str]]
    """From a column's values, and the unit in which PDs are shown."""


def _each(excel: str, text: Callable[[Any], str]) -> Style:
    return Style(excel, lambda values, _: [text(value) for value in values])


PD = Style("0.0000%", lambda values, unit: unit.column(values))
ERROR = Style("0.000000%", lambda values, unit: unit.column(values, values))
PLAIN = Style("General", lambda values, _: Unit(1, "").column(values))
NUMBER = _each("0.0000", lambda value: significant(value, most=3))
P_VALUE = _each("0.0000", p_value)
COUNT = _each("#,##0", count)
WEIGHT = _each("0.0%", lambda value: PERCENT.fixed(value, 1))
ADDED = _each("0.0000%", lambda value: PERCENT.fixed(value, 1, signed=True))
POINTS = _each("+0.00%;-0.00%;0.00%", lambda value: PERCENT.fixed(value, 2, signed=True))
SIGNED = _each("+#,##0;-#,##0;0", lambda v: f"{v:+,.0f}" if abs(v) > 0.5 else count(abs(v)))
TEXT = _each("General", lambda value: MISSING if value is None or value != value else str(value))


class In(Flag):
    """The places that show a stored variable, beside the records of `tidy`, which have all."""

    TABLE = auto()
    """A cell's table, in `show` and in the report."""
    SHEET = auto()
    """The first sheet of an exported workbook."""
    STEPS = auto()
    """The report's table from the estimate to the final PD."""
    APPENDIX = auto()
    """The report's further values of a method."""


class Column(NamedTuple):
    title: str
    style: Style
    meaning: str = ""
    """By default, the stored variable's description."""
    shown: In = In(0)


_PARAMETERS = (
    *("beta_alpha", "beta_beta", "prior_predictive", "prior_predictive_tail", "prior_information"),
    *("data_information", "cap_k", "qmm_intercept", "qmm_slope", "accuracy_ratio", "sweeps"),
    *("log_likelihood", "reference_fit", "cycle_fit"),
)
_RATES = ("pd_mode", "pd_naive", "pd_ml", "prior_upper", "scale_target", "central_tendency")
_PART = "This step's part: of the risk weight in capital, and of the change of the PD in diff"

COLUMNS = {
    "calibration": Column("calibration", TEXT, "The calibration's name in the job"),
    "grade": Column("grade", TEXT, "The rating grade, from best to worst"),
    "obligors": Column("obligors", COUNT),
    "defaults": Column("defaults", COUNT),
    "pd_reference": Column("reference", PD, shown=In.TABLE | In.SHEET),
    "pd_estimate": Column("estimate", PD, shown=In.STEPS),
    "pd_monotone": Column("running maximum", PD, shown=In.STEPS),
    "pd_scaled": Column("scaled", PD, shown=In.STEPS | In.SHEET),
    "pd_margin_a": Column("margin A", PD, shown=In.STEPS | In.SHEET),
    "pd_margin_b": Column("margin B", PD, shown=In.STEPS | In.SHEET),
    "pd_margin_c": Column("margin C", PD, shown=In.STEPS | In.SHEET),
    "pd_margin": Column("margin", PD, shown=In.STEPS | In.SHEET),
    "pd_with_margin": Column("with margin", PD, shown=In.STEPS),
    "pd_before_override": Column("before override", PD, shown=In.STEPS | In.SHEET),
    "pd_override": Column("override", PD, shown=In.STEPS | In.SHEET),
    "override_reason": Column("reason of override", TEXT, "The reason that the job gives"),
    "pd_final": Column("final PD", PD, shown=In.STEPS),
    **{name: Column(name, PD, shown=In.APPENDIX) for name in _RATES},
    **{name: Column(name, PLAIN, shown=In.APPENDIX) for name in _PARAMETERS},
    "pd_collapsed": Column(
        "PD", PD._replace(excel='"("0.0%"?)"'), "The estimate where weights collapsed: only noise"
    ),
    "ess": Column("effective sample size", COUNT),
    "scenarios": Column("scenarios", COUNT),
    "log_evidence": Column(
        "log evidence",
        _each("General", "{:.1f}".format),
        "The log marginal likelihood. Compare it only between calibrations of the same counts: "
        "yearly with yearly, and summed with summed",
    ),
    "data_warnings": Column("warnings", TEXT, "What was doubtful about the data when it was read"),
    # averages
    "years": Column("years", COUNT, "The years that have obligors"),
    "long_run_average": Column("average", PD, "The plain mean of the yearly default rates"),
    "long_run_average_se": Column("std error", ERROR, "It allows for dependence between years"),
    "pooled": Column("pooled", PD, "All years' defaults over all years' obligors"),
    "last_five": Column("last five", PD, "The mean rate of the last five years"),
    "average_2008_2018": Column("2008-2018", PD, "The mean rate of those years"),
    **{
        f"average_{month.lower()}": Column(month, PD, f"The average with cohorts of {month}'s end")
        for month in ("March", "June", "September", "December")
    },
    "deviation": Column("deviation", PD, "The PD before margin and floor, less the average"),
    # capital
    "share": Column("share", WEIGHT, "Of the portfolio in capital, and of the row in migrations"),
    "ead": Column("exposure", COUNT, "The exposure at the time that weighted_at gives"),
    "weighted_at": Column("weighted at", TEXT, "The reporting date, or the start of the year"),
    "lgd": Column("LGD", WEIGHT, "The loss given default"),
    "pd_median": Column("median PD", PD, "The posterior median, where the estimate is a mean"),
    "from_estimate": Column("estimate", WEIGHT._replace(excel=PD.excel), _PART),
    "from_scaling": Column("scaling", ADDED, _PART),
    "from_margin": Column("margin", ADDED, _PART),
    **{f"from_margin_{c.lower()}": Column(c, ADDED, f"Margin {c}'s part of it") for c in "ABC"},
    "from_floor": Column("floor", ADDED, _PART),
    "from_override": Column("override", ADDED, _PART),
    "risk_weight": Column("risk weight", WEIGHT, "The IRB risk weight at the final PD"),
    "risk_weight_estimate": Column("at estimate", WEIGHT, "The same at the estimate"),
    "risk_weight_median": Column("at median", WEIGHT, "The same at the posterior median"),
    "risk_weight_average": Column("at average", WEIGHT, "The same at the long-run average"),
    "rwa": Column("RWA", COUNT, "Risk-weighted assets: ead times the risk weight"),
    # forecast
    "weight": Column("weight", WEIGHT, "The scenario's weight, as its file gives it"),
    "target": Column("target", TEXT, "What is regressed: the index, the factor or the PD's logit"),
    # bridge, sensitivity and the filed PDs
    "step": Column("step", TEXT, "old and new hold levels, and the steps between them changes"),
    "case": Column("case", TEXT, "What is changed from the filed calibration"),
    "detail": Column("detail", TEXT, "The value, year or grade that the case uses"),
    "risk_weight_change": Column("weight change", POINTS, "The case's risk weight less the filed"),
    "rwa_change": Column("RWA change", SIGNED, "The case's RWA less the filed"),
    "date": Column("date", TEXT, "The job's reporting date, or else the year of the last counts"),
    # lifetime
    "scenario": Column("scenario", TEXT, "The scenario of the economy"),
    "horizon": Column("horizon", PLAIN, "The years since the end of the window"),
    "cumulative": Column(
        "cumulative", PD, "The PD up to the horizon: as the estimate, mean or median"
    ),
    "marginal": Column("marginal", PD, "The rise of the cumulative PD in this step"),
    "conditional": Column("conditional", PD, "The marginal PD of those who have survived so far"),
    "cumulative_mean": Column("mean", PD, "The mean cumulative PD, which a provision needs"),
    "marginal_mean": Column("mean marginal", PD, "The rise of cumulative_mean in this step"),
    "conditional_mean": Column(
        "mean conditional", PD, "The same of those who have survived so far"
    ),
    "lifetime_months": Column("months", PLAIN, "The months that a loan has left"),
    "pd_12_months": Column("12-month PD", PD, "A loan's mean PD in a year, or up to its maturity"),
    "pd_lifetime": Column("lifetime PD", PD, "A loan's mean PD up to its maturity"),
    # tests
    "p_jeffreys": Column("p Jeffreys", P_VALUE, "The ECB's test of too many defaults"),
    "p_jeffreys_before_override": Column(
        "p before override", P_VALUE, "The same without overrides"
    ),
    "p_binomial": Column("p binomial", P_VALUE, "The chance of as many, if they are independent"),
    "p_one_factor": Column("p one-factor", P_VALUE, "The same if they share a factor"),
    "p_predictive": Column("p predictive", P_VALUE, "The same over the whole posterior"),
    "traffic_light": Column("light", TEXT, "Of the Jeffreys test"),
    "traffic_light_one_factor": Column("one-factor light", TEXT, "Of the one-factor test"),
    "p_value": Column("p-value", P_VALUE, "Red below 0.01, and amber below 0.05"),
    "statistic": Column("statistic", NUMBER, "What the test measures"),
    "detectable": Column(
        "detects", NUMBER._replace(excel="0.00"), "The multiple of the PD found with 80% power"
    ),
}


def column(name: str) -> Column:
    """Also of a quantile, a standard error, one side of a `diff` or any other stored variable."""
    stored = VARIABLES[name].description if name in VARIABLES else DIMENSIONS.get(name, "")
    if name in COLUMNS:
        return COLUMNS[name]._replace(meaning=COLUMNS[name].meaning or stored)
    if quantile := re.fullmatch(r"(.+)_q([\d.]+)", name):
        title = f"{float(quantile[2]):g}% quantile"
        return Column(title, column(quantile[1]).style, stored or f"The posterior's {title}")
    base, _, suffix = name.rpartition("_")
    if suffix in ("se", "old", "new", "change") and base:
        of = column(base)
        style = ERROR if suffix == "se" and of.style is PD else of.style
        return Column(name, style, stored or f"The standard error of the posterior's {of.title}")
    return Column(name, PD if "pd" in name.split("_") else PLAIN, stored)


def shown(place: In) -> dict[str, Column]:
    return {name: column(name) for name, declared in COLUMNS.items() if place in declared.shown}
