from xml.etree import ElementTree

import numpy as np
import pytest

import pdgrid
from pdgrid.report.plotting import KINDS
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
