import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdgrid
from pdgrid import risk_weight
from tests.stores import COUNTS, GRADES, HOSTILE, ORDERED, array, build

FILED = """[calibration.filed]
engine = "quadrature"
window = "all"
estimate = "median"
scale_to = 0.008
margin = {a = 0.05, b = 0.1}
floor = 0.002
"""
EAD = [1.0] * 6 + [700.0, 200.0, 100.0]
QUANTILES = ["risk_weight_q05", "risk_weight_q50", "risk_weight_q95"]


def test_the_steps_add_up_and_exposures_weigh_the_last_year(cli, tmp_path):
    store = build(tmp_path, FILED, COUNTS[:9].assign(ead=EAD))
    found, pds = pdgrid.capital(store, lgd=0.4), pdgrid.tidy(store)
    scaled = pds["pd_scaled"]
    levels = [
        pds["pd_q50"],
        scaled,
        1.05 * scaled,
        1.15 * scaled,
        pds["pd_with_margin"],
        pds["pd_final"],
    ]
    steps = ["estimate", "scaling", "margin_a", "margin_b", "margin_c", "floor"]
    added = found[[f"from_{step}" for step in steps]]
    assert (added.abs().max() > 1e-3).all()
    np.testing.assert_allclose(
        added[:3].cumsum(axis=1).T, risk_weight(levels, lgd=0.4, regime="none")
    )
    np.testing.assert_allclose(added.sum(axis=1), found["risk_weight"])
    np.testing.assert_allclose(added.iloc[:, 2:5].sum(axis=1), found["from_margin"])
    rates = COUNTS[:9].eval("defaults / obligors").groupby(COUNTS["grade"]).mean()[GRADES]
    for name, at in (("", pds["pd_final"]), ("_estimate", pds["pd_q50"]), ("_average", rates)):
        weights = risk_weight(at, lgd=0.4)
        np.testing.assert_allclose(
            found[f"risk_weight{name}"], [*weights, weights @ [0.7, 0.2, 0.1]]
        )
    assert found["level"].tolist() == ["grade"] * 3 + ["portfolio"]
    assert found["rwa"][3] == pytest.approx(1000 * found["risk_weight"][3])
    assert "by exposure (ead) at the start of 2021" in " ".join(cli("capital", store).out.split())


def test_the_portfolios_interval_needs_joint_draws():
    """Independent grades have Beta posteriors, and the worst reaches past the weight's peak."""
    counts = pd.DataFrame({"grade": GRADES, "obligors": [60, 50, 20], "defaults": [0, 2, 6]})
    found = pdgrid.capital(
        pdgrid.calibrate(counts, "independent", grades=GRADES), exposure_class="sovereign"
    )
    posterior = stats.beta(counts["defaults"] + 0.5, counts["obligors"] - counts["defaults"] + 0.5)
    weights = risk_weight(posterior.rvs((400_000, 3), random_state=1), "sovereign")
    weights = np.column_stack([weights, weights @ counts["obligors"] / 130])
    truth = np.quantile(weights, [0.05, 0.5, 0.95], axis=0).T
    np.testing.assert_allclose(found[QUANTILES][:3], truth[:3], rtol=0.02)
    np.testing.assert_allclose(found[QUANTILES].iloc[2], truth[2], rtol=0.002)
    assert found["risk_weight_q95"][2] > 1.05 * risk_weight(posterior.ppf(0.95)[2])
    errors = found[[f"{name}_se" for name in QUANTILES]].iloc[3].to_numpy()
    assert (errors < 0.01 * truth[3]).all()
    assert (abs(found[QUANTILES].iloc[3] - truth[3]) < 5 * errors).all()
    assert set(found["weighted_by"]) == {"obligors"}


def test_every_method_has_weights_and_only_a_posterior_has_an_interval(tree):
    with pytest.warns(UserWarning, match="sweeps has no joint draws"):
        found = pdgrid.capital(tree, portfolio="banks", year=2021)
    whole = found[found["level"] == "portfolio"].groupby("calibration").first()
    assert set(whole.index[whole["risk_weight"].isna()]) == {"noise"}
    without = {"noise", "apart", "bounds", "sweeps", "cap", "qmm"}
    assert set(whole.index[whole["risk_weight_q95"].isna()]) == without
    assert (whole["obligors"] == 800).all()


def test_options_override_a_portfolios_terms_and_those_the_jobs(cli, tmp_path):
    table = (
        "[capital]\nlgd = 0.4\nsales = 20\n[capital.portfolio.banks]\nexposure_class = 'mortgage'\n"
    )
    store = build(tmp_path, ORDERED + table)
    assert (
        cli(
            "capital",
            store,
            "--year",
            2021,
            "--grade",
            "mid",
            "--regime",
            "none",
            "-o",
            tmp_path / "out.csv",
        ).status
        == 0
    )
    found = pd.read_csv(tmp_path / "out.csv")
    assert found["portfolio"].tolist() == [f"'{HOSTILE}", "banks"]
    wanted = [
        risk_weight(found["pd_final"][0], lgd=0.4, sales=20),
        risk_weight(found["pd_final"][1], "mortgage", 0.4),
    ]
    np.testing.assert_allclose(found["risk_weight"], wanted)
    assert set(pdgrid.capital(store, grade="mid", lgd=0.2)["lgd"]) == {0.2}


def test_another_capital_table_needs_an_update_that_keeps_every_cell(cli, tmp_path):
    store, job = build(tmp_path), tmp_path / "job.toml"
    before = pdgrid.tidy(store)
    job.write_text(job.read_text() + "[capital]\nlgd = 0.3\n")
    status, _, err = cli("run", job, "--workers", 0)
    assert (status, "--update" in err) == (2, True)
    assert "0 computed, 5 kept" in cli("run", job, "--workers", 0, "--update").err
    pd.testing.assert_frame_equal(pdgrid.tidy(store), before)
    assert set(pdgrid.capital(store, interval=False)["lgd"]) == {0.3}
    assert cli("verify", store).status == 0


def test_pending_cells_have_no_weight(cli, spare):
    array(spare, "curve/status")[1] = "pending"
    assert pdgrid.capital(spare, portfolio="banks")["risk_weight"].isna().all()
    assert "! pending" in cli("capital", spare, "--portfolio", "banks").out


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "lgd = 45",
            "capital.lgd: expected a fraction from 0 to 1, such as 0.45, found 45; for 45%",
        ),
        ("exposure_class = 'retail'", "capital.exposure_class: 'retail' is unknown; did you mean"),
        ("maturty = 3", "capital: unknown key 'maturty'; did you mean 'maturity'?"),
        ("banks.lgd = 0.3", "go in [capital.portfolio.NAME]"),
        ("portfolio.banks.lgd = -1", "capital.portfolio.banks.lgd: expected a fraction"),
        ("portfolio.bank.lgd = 0.3", "there is no portfolio 'bank'; did you mean 'banks'?"),
        ("sales = 9\nexposure_class = 'sovereign'", "capital: sales apply to corporate"),
    ],
)
def test_a_bad_table_stops_the_job(tmp_path, table, message):
    with pytest.raises(pdgrid.InputError) as error:
        build(tmp_path, f"{ORDERED}[capital]\n{table}")
    assert message in str(error.value)


def test_a_bad_option_is_called_by_its_name(cli, spare):
    status, _, err = cli("capital", spare, "--exposure-class", "bank")
    assert (status, "--exposure-class: 'bank' is unknown; choose from" in err) == (2, True)


def test_obligors_never_stand_in_for_a_bad_exposure(cli, tmp_path):
    store = build(tmp_path, counts=COUNTS[:9].assign(ead=[*EAD[:8], -5]))
    status, _, err = cli("capital", store)
    assert (status, "ead" in err, "-5" in err) == (2, True, True)
    page = pdgrid.write_report(store, tmp_path / "report.html").read_text("utf-8")
    assert "so the portfolio has no risk weight" in page
