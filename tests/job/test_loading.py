import pytest

from pdgrid.job import job_from_dict, load_job
from tests.cases import ROOT

HEAD = 'data = "counts.csv"\nstore = "out.zarr"\n'
CURVE = HEAD + "[calibration.c]\n"


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (HEAD, "calibration: missing"),
        ("[calibration.c]", "data: missing"),
        (HEAD + "sead = 2\n[calibration.c]", "sead: unknown key; did you mean 'seed'?"),
        (HEAD + "seed = -1\n[calibration.c]", "seed: expected a whole number"),
        (HEAD + 'prior = "uniform"\n[calibration.c]', "belongs in a [calibration.NAME] table"),
        (HEAD + '[calibration]\nmethod = "ordered"', "expected a table such as"),
        (HEAD + '[calibration."../up"]', "cannot name a calibration"),
        (HEAD + "[calibration.a]\n[calibration.A]", "differ only in letter case"),
        (HEAD + "[calibration.c", "not valid TOML"),
        (CURVE + "seed = 2", "belongs at the top of the job"),
        (CURVE + 'method = "orderd"', "did you mean 'ordered'?"),
        (
            CURVE + "scenarois = 5",
            "calibration.c.scenarois: unknown key; did you mean 'scenarios'?",
        ),
        (CURVE + "confidence = 0.9", "not a key of method 'ordered', only of prudent"),
        (CURVE + 'prior = "jefreys"', "calibration.c.prior: unknown prior 'jefreys'; did you mean"),
        (CURVE + 'prior = {kind = "beta", alpha = 2}', "calibration.c.prior.beta: missing"),
        (CURVE + 'prior = {kind = "uniform", uper = 0.1}', "did you mean 'upper'?"),
        (CURVE + 'prior = {kind = "uniform", upper = 10}', "for 10% write 0.1"),
        (CURVE + 'prior = {kind = "uniform", upper = {confidence = 0.9}}', "must be a number"),
        (CURVE + 'prior = {kind = "beta", alpha = 2, beta = 2, lower = 0.2, upper = 0.1}', "below"),
        (CURVE + 'prior = {kind = "elicited", mean = 0.01}', "at least two"),
        (CURVE + 'priors.AA = "uniform"', "there is no grade 'AA'"),
        (
            CURVE + 'priors.A = {kind = "beta", alpha = 2, beta = 2, lower = 0.1}\n'
            'priors.B = {kind = "uniform", upper = 0.05}',
            "grade 'A' must be above 0.1, but the worse grade 'B' must be below 0.05",
        ),
        (CURVE + "window = 0", "calibration.c.window: expected a whole number from 1"),
        (CURVE + "window = true", "found True"),
        (CURVE + "runs = 1", "calibration.c.runs"),
        (CURVE + "scenarios = 1e30", "calibration.c.scenarios"),
        (CURVE + "scenarios = 8", "at least 16"),
        (CURVE + "scenarios = 1000\ntolerance = 0.01", "not both"),
        (CURVE + "tolerance = nan", "calibration.c.tolerance"),
        (CURVE + "max_angle = 0.5", 'proposal = "prior"'),
        (CURVE + 'engine = "exact"', "expected 'montecarlo' or 'quadrature', found 'exact'"),
        (CURVE + 'method = "long_run"\nasset_correlation = 18', "for 18% write 0.18"),
        (CURVE + 'method = "long_run"\ntime_correlation = 1', "a correlation in [0, 1)"),
        (CURVE + 'method = "long_run"\npriors.A = "uniform"', "by_grade = true"),
        (CURVE + 'method = "joint"\nasset_correlation = [0.5, 0.1]', "[low, high]"),
        (CURVE + 'method = "joint"\nengine = "quadrature"', "expected 'montecarlo'"),
        (CURVE + 'method = "prudent"\nconfidence = [0.9, 95]', "for 95% write 0.95"),
        (CURVE + 'method = "prudent"\nmargin = 0.9', "has no posterior"),
        (CURVE + 'method = "pairwise"\nprior = {kind = "uniform", upper = 0.1}', "plain Betas"),
        (CURVE + 'scale_to = "bound"', 'for method = "prudent"'),
    ],
)
def test_a_wrong_job_is_refused_before_any_work(job, message, tmp_path, cli):
    (tmp_path / "counts.csv").write_text("grade,obligors,defaults\nA,100,0\nBBB,80,1\nB,50,2\n")
    (tmp_path / "job.toml").write_text(job)
    outcome = cli("run", tmp_path / "job.toml")
    assert outcome.status == 2
    assert "job.toml" in outcome.err
    assert message in outcome.err
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_saved_on_windows(encoding, tmp_path):
    text = CURVE + 'prior = {kind = "elicited", quantiles = {0.25 = 0.001, "0.9" = 0.02}}\n'
    (tmp_path / "job.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    job = load_job(tmp_path / "job.toml")
    assert job.data == str(tmp_path / "counts.csv")
    assert job.calibration["c"].prior.quantiles == ((0.25, 0.001), (0.9, 0.02))


@pytest.mark.parametrize("path", sorted((ROOT / "jobs").glob("*.toml")), ids=lambda path: path.stem)
def test_a_resolved_job_reads_back_as_itself(path):
    job = load_job(path)
    assert job_from_dict(job.resolved(), "store") == job


def test_resolved_priors_read_back():
    expert = {"kind": "elicited", "mean": 0.01, "quantiles": {0.9: 0.03}}
    components = [{"weight": 1, "alpha": 2, "beta": 90}, expert | {"weight": 2}]
    keys = {
        "method": "joint",
        "prior": expert,
        "priors": {"A": {"kind": "mixture", "components": components}},
    }
    job = job_from_dict({"calibration": {"c": keys}}, "test")
    assert job.resolved()["calibration"]["c"]["prior_on"] == "long_run"
    assert job_from_dict(job.resolved(), "store") == job
