import tomllib

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import pdgrid
from benchmarks.scoreboard.related import related_book
from tests.cases import ROOT
from tests.stores import build

JOBS = ROOT / "jobs"
PANEL, ECONOMY = JOBS / "sp-cerep-2000-2025.csv", JOBS / "us-economy.csv"
SHIPPED = JOBS / "cycle" / "sp-cerep.toml"
BANK = pd.read_csv(JOBS / "moodys-cerep-2000-2025.csv").query("2003 <= year <= 2007")
QUICK = {"scenarios": 2**11}
RATES = pd.Series(np.random.default_rng(1).gamma(3, size=20).round(2), range(2000, 2020))


def values(table):
    return np.array(list(table.values()))


def test_a_panels_index_is_its_standardised_factor():
    factor = -pdgrid.calibrate(PANEL, "smooth").factor_mean.squeeze().values
    index = values(pdgrid.cycle(PANEL)["index"])
    np.testing.assert_allclose(index, (factor - factor.mean()) / factor.std(), atol=0.03)


def test_a_books_index_is_the_factor_that_its_portfolios_share_whatever_their_scales():
    common = np.random.default_rng(1).normal(size=12)
    table = related_book(30, years=12, grades=3, common=common).table()
    table = table.query("portfolio > 'bank 0010' or year > 2006")
    letters = table.grade.map({"G01": "A", "G02": "BB", "G03": "CCC"})
    table = table.assign(grade=table.grade.where(table.portfolio > "bank 0020", letters))
    assert np.corrcoef(values(pdgrid.cycle(table)["index"]), -common)[0, 1] > 0.93


def test_the_regression_and_its_predictions_are_those_of_statsmodels():
    found, economy = pdgrid.cycle(PANEL, ECONOMY), pd.read_csv(ECONOMY, index_col="year")
    fit = sm.OLS(values(found["index"]), sm.add_constant(economy.loc[2000:])).fit()
    regression = found["regression"]
    slopes = [regression["variables"][name]["slope"] for name in economy]
    np.testing.assert_allclose(slopes, fit.params[1:], rtol=1e-5)
    assert regression["r_squared"] == pytest.approx(fit.rsquared, abs=1e-3)
    earlier = fit.get_prediction(sm.add_constant(economy.loc[:1999]))
    np.testing.assert_allclose(values(found["predicted"]), earlier.predicted_mean, atol=2e-4)
    variances = np.minimum(earlier.se_obs**2, 1)
    np.testing.assert_allclose(values(found["predicted_variance"]), variances, atol=2e-4)


def test_the_command_writes_the_cycle_that_is_shipped(cli, tmp_path):
    path = tmp_path / "cycle.toml"
    command = "cycle", PANEL, "--macro", ECONOMY, "--variable", "gdp_growth", "-o", path
    assert cli(*command).status == 0
    assert "explains 36% of it" in cli(*command).err
    made, shipped = (tomllib.loads(p.read_text()) for p in (path, SHIPPED))
    assert made == pdgrid.cycle(PANEL, ECONOMY, variables=["gdp_growth"])
    for table in ("index", "predicted", "predicted_variance"):
        assert made[table] == pytest.approx(shipped[table], abs=2e-4)
    path.write_text("data = 'a job'")
    assert "is no cycle" in cli(*command).err
    assert path.read_text() == "data = 'a job'"


def test_good_years_are_known_as_such_and_the_panels_own_counts_are_known_again():
    cycle = SHIPPED
    plain, linked = (pdgrid.calibrate(BANK, "smooth", cycle=c, **QUICK) for c in (None, cycle))
    assert linked.portfolio_pd > 1.2 * plain.portfolio_pd
    assert linked.status == "ok"
    own = pdgrid.calibrate(pd.read_csv(PANEL).query("year > 2020"), "smooth", cycle=cycle, **QUICK)
    assert "the cycle was learned from these very counts" in own.reason.item()


def test_every_form_of_a_series_gives_the_same_index(tmp_path):
    table = RATES.rename("rate").rename_axis("year").reset_index()
    table.to_csv(tmp_path / "plain.csv", index=False)
    wide = pd.concat([table.assign(geo="XA", other=1), table.assign(geo="XB", rate=1, other=2)])
    wide.to_csv(tmp_path / "wide.csv", index=False, sep=";", decimal=",")
    (tmp_path / "series.toml").write_text("".join(f"{y} = {v}\n" for y, v in RATES.items()))
    forms = [
        RATES.to_dict(),
        100 * RATES + 3,
        RATES.set_axis(pd.date_range("2000", periods=20, freq="YE")),
        table,
        tmp_path / "plain.csv",
        str(tmp_path / "series.toml"),
        {"file": tmp_path / "wide.csv", "variable": "rate", "where": {"geo": "XA"}},
    ]
    wanted = ((RATES - RATES.mean()) / RATES.std(ddof=0)).loc[2003:2007]
    for cycle in forms:
        results = pdgrid.calibrate(BANK, "smooth", cycle=cycle, scenarios=256)
        np.testing.assert_allclose(results.cycle_index.squeeze(), wanted, atol=1e-4)
    with pytest.raises(pdgrid.InputError, match="may be any of 'rate', 'other'"):
        pdgrid.calibrate(BANK, "smooth", cycle=tmp_path / "wide.csv")


def test_the_store_holds_the_index_and_notices_another(tmp_path):
    series, job = tmp_path / "rates.csv", tmp_path / "job.toml"
    RATES.rename("rate").to_csv(series, index_label="year")
    calibration = '[calibration.c]\nmethod = "smooth"\ncycle = "rates.csv"\nscenarios = 2048'
    store = build(tmp_path, calibration, BANK, top="")
    before = pdgrid.open_results(store)["c"].to_dataset().load()
    series.unlink()
    assert pdgrid.verify(store)
    with pytest.warns(UserWarning, match="rates.csv is gone"):
        pdgrid.run(job, update=True, workers=0)
    assert pdgrid.open_results(store)["c"].checksum == before.checksum
    RATES.where(RATES.index != 2019, 30).rename("rate").to_csv(series, index_label="year")
    pdgrid.run(job, update=True, workers=0)
    after = pdgrid.open_results(store)["c"]
    assert (abs(after.cycle_index - before.cycle_index) > 0.01).any()


SPARSE = pd.DataFrame({"year": range(2001, 2013), "obligors": 200, "defaults": [0, 1, 0] * 4})


def test_an_index_from_a_few_defaults_is_a_warning():
    with pytest.warns(UserWarning, match="mostly chance"):
        pdgrid.cycle(SPARSE)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (SPARSE[:2], {}, "at least 3 years"),
        (SPARSE.assign(defaults=0), {}, "no defaults"),
        (SPARSE, {"variables": ["gdp_growth"]}, "give --macro"),
        (SPARSE[:4], {"macro": ECONOMY}, "too few years: 4"),
    ],
)
def test_bad_input_is_refused(table, keys, message):
    with pytest.raises(pdgrid.InputError, match=message):
        pdgrid.cycle(table, **keys)
