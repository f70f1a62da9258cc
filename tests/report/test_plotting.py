import warnings
from xml.etree import ElementTree

import numpy as np
import pytest

import pdgrid
from pdgrid.report.plots import fonts
from pdgrid.report.plots.plotting import KINDS
from tests.stores import COUNTS, GRADES, HOSTILE


def lines(axes):
    return [np.asarray(line.get_ydata(), float) for line in axes.lines]


def test_the_curve_shows_the_stored_numbers_and_zero_rates_at_zero(tree):
    main, strip = pdgrid.plot(tree, "filed", "banks").axes
    stored = pdgrid.tidy(tree, "filed", "banks", 2021)
    np.testing.assert_array_equal(
        lines(main), [stored["pd"], stored["pd_final"], [np.nan, 0.01, 0.05]]
    )
    np.testing.assert_array_equal(lines(strip), [[0, np.nan, np.nan]])
    assert (main.get_yscale(), strip.get_yscale()) == ("log", "linear")
    band = set(main.collections[1].get_paths()[0].vertices[:, 1])
    assert band == {*stored["pd_q05"], *stored["pd_q95"]}


def test_a_year_without_a_result_is_a_gap_with_a_reason(tree):
    figure = pdgrid.plot(tree, "cap", HOSTILE, kind="years")
    assert [np.isnan(line).tolist() for line in lines(figure.axes[0])] == [[True, False]] * 3
    assert "not shown; failed" in figure.texts[1].get_text()


def test_methods_leave_out_a_collapsed_cell(tree):
    figure = pdgrid.plot(tree, ["curve", "noise", "long"], "banks", kind="methods")
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["curve", "long (pooled)", "observed rate", "no default"]
    assert "weights collapsed" in figure.texts[1].get_text()


def test_a_comparison_has_the_median_of_joint(tree):
    figure = pdgrid.plot(tree, ["curve", "joint"], "banks", kind="methods")
    assert figure.legends[0].texts[2].get_text() == "joint, median"
    medians = pdgrid.tidy(tree, "joint", "banks")["pd_q50"]
    np.testing.assert_array_equal(figure.axes[0].lines[2].get_ydata(), medians)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_keeps_a_name_as_text(tree, tmp_path, kind):
    file = tmp_path / "plot.svg"
    pdgrid.plot(tree, "joint", HOSTILE, kind=kind, file=file)
    texts = [node.text or "" for node in ElementTree.parse(file).findall(".//{*}text")]
    assert any(text.startswith(HOSTILE[:38]) for text in texts)


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("b.pdf", b"%PDF")])
def test_dollars_are_no_mathematics(tmp_path, name, start):
    grades = ["$\\frac$", "_mid", "$a$"]
    counts = COUNTS[:9].replace(dict(zip(GRADES, grades, strict=True)))
    results = pdgrid.calibrate(counts.assign(portfolio="$\\frac$"), grades=grades)
    figure = pdgrid.plot(results, kind="years", file=tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert len(figure.axes[0].get_legend().texts) == 3


@pytest.mark.parametrize(
    ("calibration", "kind", "message"),
    [
        ("noise", "curve", "weights collapsed"),
        ("bounds", "density", "no posterior"),
        ("filed", "convergence", "no Monte Carlo runs"),
        ("curve", "factor", "no factor path"),
        ("curve", "densities", "did you mean 'density'"),
    ],
)
def test_what_cannot_be_plotted(tree, tmp_path, calibration, kind, message):
    with pytest.raises(pdgrid.InputError, match=message):
        pdgrid.plot(tree, calibration, "banks", kind=kind, file=tmp_path / "plot.png")
    assert not any(tmp_path.iterdir())


def test_the_command_needs_one_portfolio(cli, spare, tmp_path):
    status, _, err = cli("plot", spare, "-o", tmp_path / "plot.svg")
    assert (status, "with --portfolio, choose from" in err) == (2, True)
    assert cli("plot", spare, "-o", tmp_path / "plot.svg", "--portfolio", "banks").status == 0
    assert "banks, 2021" in (tmp_path / "plot.svg").read_text("utf-8")


def test_the_curve_follows_the_estimate_and_shows_the_other_statistic(tree):
    results = pdgrid.calibrate(COUNTS[:3], grades=GRADES, estimate="median", engine="quadrature")
    for source, name, order in ((results, "ordered", 1), (tree, "joint", -1)):
        figure, stored = pdgrid.plot(source, name, "banks"), pdgrid.tidy(source, name, "banks")
        labels = [text.get_text() for text in figure.legends[0].texts][:2]
        assert labels == ["posterior median", "posterior mean"][::order]
        np.testing.assert_array_equal(
            lines(figure.axes[0])[:2], [stored["pd_q50"], stored["pd"]][::order]
        )


def test_areas_under_a_density_are_probabilities_on_its_log_axis(tree):
    for axes in pdgrid.plot(tree, "alone", "banks", kind="density").axes:
        pds, heights = axes.collections[0].get_paths()[0].vertices.T
        assert axes.get_xscale() == "log"
        assert abs(np.trapezoid(heights, np.log(pds))) == pytest.approx(1, abs=0.005)


def named_in_east_asian_scripts():
    return pdgrid.calibrate(COUNTS[:3].assign(portfolio="企业 こうぎょう 기업"), grades=GRADES)


@pytest.mark.parametrize("name", ["plot.png", "plot.pdf"])
def test_east_asian_names_use_an_installed_font(tmp_path, name):
    if fonts.fonts_for("企こ기")[1]:
        pytest.skip("no font for Chinese, Japanese and Korean is installed")
    with warnings.catch_warnings(action="error"):
        figure = pdgrid.plot(named_in_east_asian_scripts(), file=tmp_path / name)
        figure.savefig(tmp_path / "again.png")  # here matplotlib itself would warn of a lack


def test_without_such_a_font_one_warning_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    monkeypatch.setattr(fonts, "_cover", fonts._cover.__wrapped__)
    with pytest.warns(UserWarning, match="install one that does") as caught:
        pdgrid.plot(named_in_east_asian_scripts(), file=tmp_path / "plot.png")
    assert len(caught) == 1


@pytest.mark.slow
def test_a_notebook_shows_the_figure_once_without_a_magic_command(spare, tmp_path, monkeypatch):
    from jupyter_client.manager import run_kernel

    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    plot = f"import pdgrid; pdgrid.plot({str(spare)!r}, portfolio='banks')"
    with run_kernel() as client:
        for code in (plot, "%matplotlib inline\n" + plot):
            messages = []
            client.execute_interactive(code, output_hook=messages.append, timeout=120)
            assert sum("image/png" in m["content"].get("data", {}) for m in messages) == 1


def test_the_convergence_chart_has_round_ticks(tree):
    for axes in pdgrid.plot(tree, "joint", "banks", kind="convergence").axes:
        ticks = axes.get_yticks()
        assert 0 in ticks and len(ticks) >= 3
        assert {f"{step:.3e}"[:5] for step in np.diff(ticks)} <= {"1.000", "2.000", "5.000"}
