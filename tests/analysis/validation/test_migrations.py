import numpy as np
import pandas as pd
import pytest

import pdgrid
from tests import ragged
from tests.cases import ROOT
from tests.histories import history
from tests.laws.records import quietly

MATRIX = """from,A,BBB,BB,B,D,NR
A,340,30,8,2,0,20
BBB,20,230,25,4,1,20
BB,3,22,140,17,3,15
B,1,2,15,66,6,10
"""


def test_the_worked_example(tmp_path):
    """The expected values follow the ECB's instructions, and were computed apart from pdgrid."""
    (tmp_path / "matrix.csv").write_text(MATRIX)
    with pytest.warns(UserWarning, match="defaults may be too few"):
        frame = pdgrid.migrations(tmp_path / "matrix.csv")
    z = [
        [np.nan, 27.214979, 3.627085, 1.905963],
        [20.691915, np.nan, 19.123279, 4.002360],
        [3.945085, 12.277022, np.nan, 13.636816],
        [0.578315, 3.322429, 6.877464, np.nan],
    ]
    np.testing.assert_allclose(frame["z"].to_numpy().reshape(4, 6)[:, :4], z, atol=5e-7)
    widths = frame[["upper_bandwidth", "lower_bandwidth"]].drop_duplicates()
    np.testing.assert_allclose(widths, [[0.481132, 0.486111]], atol=5e-7)
    assert frame["share"][0] == 340 / 400


@pytest.mark.filterwarnings("ignore:left out")
def test_a_history_against_a_crosstab():
    rows = history()
    frame = pdgrid.migrations(rows)
    ends = rows[rows["date"].dt.month == 12].pivot(index="obligor", columns="date", values="rating")
    moves = pd.concat(
        pd.DataFrame({"year": end.year, "from": ends[start], "to": ends[end]})
        for start, end in zip(ends.columns, ends.columns[1:], strict=False)
    )
    moves = moves[moves["from"] != "D"].replace("D", "(default)")
    for period, keys in (("year", ["year", "from", "to"]), ("pooled", ["from", "to"])):
        found = frame[(frame["period"] == period) & (frame["count"] > 0)].set_index(keys)["count"]
        assert found.to_dict() == moves.value_counts(keys).to_dict()
    assert set(pdgrid.migrations(rows, year=2021)["period"]) == {"year"}


def test_the_command(cli, spare, tmp_path):
    matrix = ROOT / "jobs" / "transitions.csv"
    assert "6.8**" in cli("migrations", matrix).out
    history().to_csv(tmp_path / "history.csv", index=False)
    assert "z tests failed" in cli("migrations", tmp_path / "history.csv").out
    assert cli("migrations", matrix, "-o", tmp_path / "map.svg").status == 0
    assert "6.8**" in (tmp_path / "map.svg").read_text()
    assert "give rating histories" in cli("migrations", ROOT / "jobs" / "master-scale.csv").err
    assert "a store keeps no migrations" in cli("migrations", spare).err


def test_too_many_cells_are_refused_and_a_year_of_them_is_not(monkeypatch):
    monkeypatch.setattr("pdgrid.analysis.validation.migrations.MOST_RECORDS", 50)
    with pytest.raises(pdgrid.InputError, match="the limit is 50; choose some with --year"):
        quietly(pdgrid.migrations, ragged.history())
    assert 0 < len(quietly(pdgrid.migrations, ragged.history(), year=2019)) <= 50
