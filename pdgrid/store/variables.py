"""The one list of stored variables. Layouts, attributes and the manual's table derive from it."""

from typing import NamedTuple

FORMAT_VERSION = 1

OK, WARNING, FAILED, PENDING, ABSENT = "ok", "warning", "failed", "pending", "absent"

DIMENSIONS = {
    "portfolio": "The portfolio's name",
    "year": "The last year of the window; 0 for data without years",
    "grade": "All portfolios' grades; each portfolio's own order is in the root's grade_order",
    "confidence": "The confidence level of a bound",
    "factor_year": "A year within the window",
    "macro_scenario": "A scenario of the economy: long_run, current, the job's own, and weighted",
    "horizon": "The years since the end of the window",
    "run": "An independent Monte Carlo run",
    "probability": "The level of a quantile",
    "point": "A point of a grade's own density grid",
}
"""In the order that they take within any variable."""


class Variable(NamedTuple):
    dims: tuple[str, ...]
    """Beyond portfolio and year."""
    description: str
    dtype: str = "float64"

    @property
    def fill(self) -> float | str:
        return {"str": "", "int64": 0}.get(self.dtype, float("nan"))  # type: ignore[return-value]


def _graded(description: str, *dims: str, dtype: str = "float64") -> Variable:
    return Variable(("grade", *dims), description, dtype)


def _lifetime(description: str, *dims: str) -> Variable:
    return _graded(description, "macro_scenario", "horizon", *dims)


def _overall(description: str, *dims: str, dtype: str = "float64") -> Variable:
    return Variable(dims, description, dtype)


COMMON = {
    "obligors": _graded("Obligors at the start of each year, summed over the window"),
    "defaults": _graded("Defaults, summed over the window"),
    "pd": _graded("A posterior mean, an upper bound or a curve's value"),
    "pd_sd": _graded("The posterior standard deviation"),
    "pd_se": _graded(
        "The Monte Carlo standard error of pd, from run to run; 0 without Monte Carlo"
    ),
    "pd_by_run": _graded("Each run's estimate", "run"),
    "pd_quantile": _graded("The marginal's quantile function", "probability"),
    "pd_quantile_se": _graded("Each quantile's standard error", "probability", dtype="float32"),
    "pd_grid": _graded("The PDs at which pd_density is given", "point"),
    "pd_density": _graded("The marginal density per unit of PD", "point", dtype="float32"),
    "pd_final": _graded("The PD after all adjustments"),
    "ess": _overall("The effective sample size of the weights"),
    "scenarios": _overall("Scenarios drawn over all runs", dtype="int64"),
    "log_evidence": _overall("The log marginal likelihood, binomial coefficients included"),
    "reason": _overall("Why the cell failed, or its warnings", dtype="str"),
    "checksum": _overall("A hash of everything else stored for the cell", dtype="str"),
    "status": _overall("ok, warning, failed, pending or absent", dtype="str"),
}
"""Every calibration has these; those that a method lacks are NaN."""

VARIABLES = COMMON | {
    "pd_estimate": _graded("The posterior mean or median, where the adjustments start"),
    "pd_monotone": _graded("The running maximum of the estimate, from best to worst grade"),
    "scale_target": _overall("The obligor-weighted PD that scale_to asks for"),
    "pd_scaled": _graded("The PD after scaling"),
    "pd_margin": _graded("The margin of conservatism: A + B + C, or a quantile less the estimate"),
    "pd_margin_a": _graded("The margin for weaknesses of data and method"),
    "pd_margin_b": _graded("The margin for changes in the business"),
    "pd_margin_c": _graded("The margin for the error of estimation"),
    "pd_with_margin": _graded("The PD after the margin, before the floor"),
    "pd_before_override": _graded("The PD after the floor, before any override"),
    "pd_override": _graded("The PD that an override sets; NaN without one"),
    "portfolio_pd": _overall("The posterior mean of the obligor-weighted PD"),
    "portfolio_pd_sd": _overall("Its posterior standard deviation (Monte Carlo only)"),
    "portfolio_pd_se": _overall("Its Monte Carlo standard error"),
    "portfolio_pd_quantile": _overall("Its quantile function (Monte Carlo only)", "probability"),
    "pd_mode": _graded("The posterior mode"),
    "pd_naive": _graded("Defaults over obligors"),
    "pd_naive_sd": _graded("The binomial standard deviation of pd_naive"),
    "prior_predictive": _graded("The probability of the observed count under an expert's prior"),
    "prior_predictive_tail": _graded("That of a count at least as far out, on the same side"),
    "prior_information": _graded("Minus the second derivative of the log prior at its mode"),
    "data_information": _graded("The prior's expectation of obligors / (PD (1 - PD))"),
    "pd_ml": _graded("The maximum-likelihood long-run PD"),
    "log_likelihood": _overall("The log likelihood at pd_ml, binomial coefficients included"),
    "prior_upper": _graded("The largest PD that the prior allows"),
    "asset_correlation": _overall("The fixed value, the fit or the posterior mean"),
    "asset_correlation_sd": _overall("Its posterior standard deviation"),
    "asset_correlation_se": _overall("Its Monte Carlo standard error"),
    "asset_correlation_quantile": _overall("Its quantile function", "probability"),
    "time_correlation": _overall("The fixed value, the fit or the posterior mean"),
    "time_correlation_sd": _overall("Its posterior standard deviation"),
    "time_correlation_se": _overall("Its Monte Carlo standard error"),
    "time_correlation_quantile": _overall("Its quantile function", "probability"),
    "link": _overall("The factor's correlation with the index: fixed, or the posterior mean"),
    "link_sd": _overall("Its posterior standard deviation"),
    "link_se": _overall("Its Monte Carlo standard error"),
    "link_quantile": _overall("Its quantile function", "probability"),
    "cycle_index": _overall("The index; higher in a bad year, and NaN if unknown", "factor_year"),
    "cycle_fit": _overall("The approximate probability that the counts follow the index"),
    "factor_mean": _overall("The factor's posterior mean; negative in a bad year", "factor_year"),
    "factor_sd": _overall("The factor's posterior standard deviation", "factor_year"),
    "pd_pit": _graded("The posterior mean of the point-in-time PD", "factor_year"),
    "pd_cumulative": _lifetime("The cumulative PD's mean or median, as the estimate is"),
    "pd_cumulative_se": _lifetime("Its Monte Carlo standard error"),
    "pd_cumulative_mean": _lifetime("The cumulative PD's posterior mean"),
    "pd_cumulative_mean_se": _lifetime("Its Monte Carlo standard error"),
    "pd_cumulative_quantile": _lifetime("The cumulative PD's quantile function", "probability"),
    "pd_reference": _graded("The reference's PD"),
    "reference_fit": _overall("The posterior probability that the reference describes the cell"),
    "beta_alpha": _graded("The first shape of the Beta that the sweeps end with"),
    "beta_beta": _graded("The second shape of that Beta"),
    "pd_run_q05": _graded("The 5% point of the runs' estimates: noise, not a posterior interval"),
    "pd_run_median": _graded("The median of the runs' estimates"),
    "pd_run_q95": _graded("The 95% point of the runs' estimates: noise, not a posterior interval"),
    "sweeps": _overall("Sweeps until the means were in order, averaged over the runs"),
    "cap_k": _overall("The concavity k of the cumulative accuracy profile"),
    "qmm_intercept": _overall("a in logit(PD) = a + b probit(F)"),
    "qmm_slope": _overall("b in logit(PD) = a + b probit(F)"),
    "accuracy_ratio": _overall("The accuracy ratio of the fitted curve over the grades"),
    "central_tendency": _overall("The obligor-weighted mean of the fitted curve"),
}

NOT_IN_FIRST_RELEASE = frozenset({"pd_estimate"})
"""What a whole store of 0.1.0 lacks, although its job stores it today."""
