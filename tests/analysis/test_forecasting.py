import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

import pdgrid
from pdgrid.analysis.forecasts.regression import fit_regression
from pdgrid.analysis.forecasts.yearly import predict
from tests.stores import build

INTERCEPTS, SLOPES = np.array([-8.0, -5.5, -3.0]), np.array([-0.15, 0.1])
FUTURE = pd.DataFrame(
    {"scenario": ["base", "slump"], "year": 2031, "gdp": [2.0, -9.0], "unemployment": [6.0, 8.0]}
)


def economy(random, years):
    return np.column_stack([random.normal(2, 2, years), random.normal(6, 1.5, years)])


@pytest.fixture(scope="module")
def history():
    values = economy(np.random.default_rng(0), 30)
    return pd.DataFrame(values, columns=["gdp", "unemployment"]).assign(year=range(2001, 2031))


@pytest.fixture(scope="module")
def yearly(history, tmp_path_factory):
    """Defaults drawn at the known coefficients, in one long portfolio and one short one."""
    pds = expit(INTERCEPTS + (history[["gdp", "unemployment"]].to_numpy() @ SLOPES)[:, None])
    obligors = np.array([400_000, 40_000, 4_000])
    counts = pd.DataFrame(
        {
            "portfolio": "long",
            "year": np.repeat(history["year"], 3),
            "grade": np.tile(["A", "BB", "CCC"], 30),
            "obligors": np.tile(obligors, 30),
            "defaults": np.random.default_rng(1).binomial(obligors, pds).ravel(),
        }
    )
    counts = pd.concat([counts, counts[:9].assign(portfolio="short")])
    return build(tmp_path_factory.mktemp("yearly"), "[calibration.curve]", counts, top="")


def test_known_coefficients_are_recovered_from_default_counts(yearly, history):
    with pytest.warns(UserWarning, match="extrapolation in slump, 2031: gdp is -9"):
        found = pdgrid.forecast(yearly, history, FUTURE, portfolio="long")
    terms, pds = found.coefficients, found.pds
    assert list(terms["term"]) == ["A", "BB", "CCC", "gdp", "unemployment"]
    assert (abs(terms["coefficient"] - [*INTERCEPTS, *SLOPES]) < 4 * terms["se"]).all()
    assert (terms["se"][3:] < 0.1 * abs(SLOPES)).all()
    truth = INTERCEPTS + (FUTURE[["gdp", "unemployment"]].to_numpy() @ SLOPES)[:, None]
    errors = (logit(pds["pd_high"]) - logit(pds["pd"])) / stats.t.ppf(0.95, 27)
    assert (abs(logit(pds["pd"]) - truth.ravel()) < 4 * errors).all()
    assert pds.groupby("scenario")["pd"].is_monotonic_increasing.all()
    assert list(pds["extrapolated"]) == [False] * 3 + [True] * 3


def test_the_fit_maximises_the_beta_likelihood():
    random = np.random.default_rng(2)
    macro = economy(random, 12)
    pds = expit(INTERCEPTS + (macro @ SLOPES)[:, None] + random.normal(0, 0.5, (12, 3)))
    averages = pds.mean(axis=0)

    def loss(parameters):
        mean = expit(parameters[:3] + (macro @ parameters[3:5])[:, None])
        precision = np.exp(parameters[5]) / (averages * (1 - averages))
        return -stats.beta.logpdf(pds, mean * precision, (1 - mean) * precision).sum()

    truth = optimize.minimize(loss, [*INTERCEPTS, *SLOPES, 1], jac="3-point").x
    np.testing.assert_allclose(fit_regression(pds, macro).coefficients, truth[:5], atol=1e-4)


def test_intervals_hold_when_a_years_shock_hits_all_grades():
    random, trials, slopes, next_years = np.random.default_rng(3), 200, [], []
    for _ in range(trials):
        macro = economy(random, 21)
        shocks = random.normal(0, 0.3, (21, 1)) + random.normal(0, 0.1, (21, 3))
        pds = expit(INTERCEPTS + (macro @ SLOPES)[:, None] + shocks)
        fit = fit_regression(pds[:-1], macro[:-1])
        reach = fit.multiplier(0.9) * np.sqrt(np.diag(fit.covariance)[3:])
        slopes.append(abs(fit.coefficients[3:] - SLOPES) < reach)
        ends = predict(fit, np.zeros(3), macro[-1:], 0.9)
        next_years.append((ends["prediction_low"] < pds[-1]) & (pds[-1] < ends["prediction_high"]))
    assert abs(np.mean(slopes) - 0.9) < 4 * np.sqrt(0.9 * 0.1 / (2 * trials))
    assert abs(np.mean(next_years) - 0.9) < 4 * np.sqrt(0.9 * 0.1 / trials)


def test_the_command_goes_on_past_a_portfolio_that_is_too_short(cli, yearly, history, tmp_path):
    history.to_csv(tmp_path / "past.csv", index=False)
    FUTURE.to_csv(tmp_path / "future.csv", index=False)
    files = "--macro", tmp_path / "past.csv", "--scenarios", tmp_path / "future.csv"
    status, out, err = cli("forecast", yearly, *files, "--format", "csv")
    assert status == 1
    assert list(pd.read_csv(io.StringIO(out))["portfolio"]) == ["long"] * 6
    assert "failed: curve: short: too few years: 3" in err
    status, out, _ = cli("forecast", yearly, *files, "--portfolio", "long", "--variable", "GDP")
    assert status == 0
    assert "slope GDP" in out
    assert "unemployment" not in out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table[:5], "too few years: 5"),
        (lambda table: table.assign(year=table["year"] - 100), "over 50 years from the history"),
        (lambda table: table.assign(unemployment=7 - table["gdp"] / 2), "collinear"),
        (lambda table: table.assign(gdp=1.5), "gdp is the same in every year"),
        (lambda table: table.assign(gdp=-5.0 * (table["year"] == 2009)), "the year 2009 alone"),
        (lambda table: pd.concat([table, table[:1]]), "repeats 2001"),
        (lambda table: table.assign(oil=table["year"] % 7), "no column 'oil'"),
    ],
)
def test_an_unusable_history(yearly, history, change, message):
    with pytest.raises(pdgrid.InputError, match=message):
        pdgrid.forecast(yearly, change(history), FUTURE, portfolio="long")


def test_one_pd_for_all_years_is_sent_to_smooth(tree, history):
    with pytest.raises(pdgrid.InputError, match='calibrate with method = "smooth"'):
        pdgrid.forecast(tree, history, FUTURE, "sweeps")


def test_a_level_that_the_prior_sets_is_a_warning(history):
    counts = pd.DataFrame({"year": history.year.repeat(2), "grade": ["A", "B"] * 30})
    defaults = np.random.default_rng(1).binomial(300, [0, 0.05] * 30)
    results = pdgrid.calibrate(counts.assign(obligors=300, defaults=defaults), "independent")
    with pytest.warns(UserWarning) as caught:
        pdgrid.forecast(results, history, FUTURE[:1])
    (line,) = (str(w.message) for w in caught if "the prior, not the data" in str(w.message))
    assert "were: A (15.0 against 0); forecast" in line


def test_doubtful_scenarios_are_warned_of(yearly, history):
    fractions = FUTURE[:1].assign(gdp=0.02)
    with pytest.warns(UserWarning, match="same unit"):
        pdgrid.forecast(yearly, history, fractions, portfolio="long")
    linked = history.assign(unemployment=history["unemployment"] / 2 - history["gdp"])
    corner = FUTURE[:1].assign(gdp=linked["gdp"].max(), unemployment=linked["unemployment"].max())
    with pytest.warns(UserWarning, match="combination lies farther out"):
        pdgrid.forecast(yearly, linked, corner, portfolio="long")
