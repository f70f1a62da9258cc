"""The commands that come before a job: example, simulate and elicit."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pdgrid.job import job_from_dict


def test_the_starter_job_runs_and_an_edited_one_is_kept(tmp_path, cli):
    assert cli("example", tmp_path / "new").status == 0
    assert cli("example", tmp_path / "new").status == 0
    outcome = cli("run", tmp_path / "new" / "job.toml", "--workers", 0)
    assert outcome.status == 0
    assert "90% interval" in outcome.out
    (tmp_path / "new" / "defaults.csv").write_text("mine")
    assert cli("example", tmp_path / "new").status == 2
    assert (tmp_path / "new" / "defaults.csv").read_text() == "mine"


def test_a_simulated_book_follows_the_model(tmp_path, cli):
    options = (
        "--portfolios 300 --years 20 --grades 3 --asset-correlation 0.2 --time-correlation 0.5"
    )
    assert cli("simulate", tmp_path / "book.csv", *options.split()).status == 0
    book = pd.read_csv(tmp_path / "book.csv").merge(pd.read_csv(tmp_path / "book-truth.csv"))
    assert len(book) == 300 * 20 * 3
    conditional = (stats.norm.ppf(book.pd) - np.sqrt(0.2) * book.factor) / np.sqrt(0.8)
    np.testing.assert_allclose(book.pd_pit, stats.norm.cdf(conditional), rtol=1e-6)
    expected = (book.obligors * book.pd_pit).sum()
    assert book.defaults.sum() == pytest.approx(expected, abs=4 * np.sqrt(expected))
    factor = book.factor.to_numpy()[::3].reshape(300, 20)
    moments = factor.var(), (factor[:, 1:] * factor[:, :-1]).mean()
    np.testing.assert_allclose(moments, [1, 0.5], atol=0.09)
    assert "--overwrite" in cli("simulate", tmp_path / "book.csv").err
    assert cli("simulate", tmp_path / "other.csv", "--asset-correlation", 18).status == 2


def test_elicit_flags_kiefers_conflicting_statements_and_prints_a_prior(cli):
    stated = "--min 0.0001 --max 0.05 --mean 0.005 --median 0.0033 --quantile 0.75=0.025"
    outcome = cli("elicit", *stated.split(), "--obligors", 300)
    assert outcome.status == 0
    assert "NOT HONOURED" in next(line for line in outcome.out.splitlines() if "75%" in line)
    assert "In a pool of 300" in outcome.out
    keys = tomllib.loads(outcome.out.splitlines()[-1])
    assert job_from_dict({"calibration": {"c": keys}}, "test").calibration["c"].prior.upper == 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--mean 0.01", "at least two"),
        ("--mean 0.01 --quantile 0.9", "LEVEL=PD"),
        ("--mean 0.1 --mode 0.01 --max 0.05", "must lie between"),
        ("--quantile 0.1=0.02 --quantile 0.9=0.01", "must rise"),
    ],
)
def test_elicit_refuses_what_no_distribution_says(options, message, cli):
    outcome = cli("elicit", *options.split())
    assert (outcome.status, message in outcome.err) == (2, True)


def test_elicit_names_the_option_in_an_error(cli):
    status, _, err = cli("elicit", "--mean", 0.01, "--quantile", "90=0.02")
    assert status == 2
    assert "--quantile, its level: expected a number between 0 and 1, found 90.0" in err
