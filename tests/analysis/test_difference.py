import numpy as np
import pytest

import pdgrid
from tests.stores import COUNTS, GRADES, HOSTILE, ORDERED, build


def calibrated(method="ordered", **keys):
    return pdgrid.calibrate(COUNTS, method, grades=GRADES, **keys)


def findings(frame):
    return set(zip(frame["verdict"], frame["cause"], strict=True))


def test_a_store_against_itself(tree):
    frame = pdgrid.diff(tree, tree)
    assert findings(frame) == {("same", ""), ("not compared", "")}
    assert frame.loc[frame["calibration"] == "noise", "pd_new"].isna().all()
    assert frame.attrs["changes"] == []


@pytest.mark.parametrize(
    ("keys", "found", "change"),
    [
        ({"seed": 2}, {("noise", "seed")}, "seed: 1 -> 2"),
        ({"engine": "quadrature"}, {("noise", "settings")}, "engine: montecarlo -> quadrature"),
        ({"prior": "uniform"}, {("moved", "settings")}, "prior.kind: jeffreys -> uniform"),
        ({"floor": 0.01}, {("moved", "settings"), ("same", "settings")}, "floor: not set -> 0.01"),
    ],
)
def test_noise_is_told_from_a_move(keys, found, change):
    frame = pdgrid.diff(calibrated(), calibrated(**keys))
    assert findings(frame) == found
    assert [line.removeprefix("calibration.ordered.") for line in frame.attrs["changes"]] == [
        change
    ]


def test_another_confidence_level_is_a_move():
    frame = pdgrid.diff(calibrated("prudent"), calibrated("prudent", confidence=0.9))
    assert findings(frame) == {("moved", "settings")}


def test_a_corrected_count_and_a_new_year(cli, spare, tmp_path):
    counts = COUNTS.copy()
    counts.loc[5, "defaults"] += 3
    counts.loc[counts["year"] == 2019, "year"] = 2022
    new = build(tmp_path / "new", ORDERED, counts)
    frame = pdgrid.diff(spare, new)
    assert findings(frame[frame["portfolio"] == HOSTILE]) == {("same", "")}
    banks = frame.query("portfolio == 'banks' and grade == '10'").groupby("year")
    assert [findings(records) for _, records in banks] == [
        {("removed", "")}, {("moved", "data")}, {("same", "")}, {("added", "")},
    ]  # fmt: skip
    old_pds, new_pds = (pdgrid.tidy(s, None, "banks", 2020, "10")["pd"] for s in (spare, new))
    assert list(banks.get_group(2020)["pd_change"]) == list(new_pds - old_pds)
    assert findings(pdgrid.diff(spare, new, year=2019)) == {("removed", "")}
    status, out, _ = cli("diff", spare, new)
    assert status == 0
    assert "curve: banks, 2020 (changed: data)" in out
    assert "banks, 2021" not in out
    assert "did you mean 'banks'" in cli("diff", spare, new, "--portfolio", "bank").err


FILED = """[calibration.filed]
engine = "quadrature"
window = "all"
estimate = "median"
scale_to = "pooled"
margin = {a = 0.1}
floor = 0.003
"""


def test_latest_pairs_the_last_cells_and_splits_their_change(cli, tmp_path):
    old = build(tmp_path / "old", FILED, COUNTS[:6])
    new = build(tmp_path / "new", FILED, COUNTS[:9])
    plain = cli("diff", old, new).out
    assert "3 removed" in plain
    assert "add --latest" in plain
    frame = pdgrid.diff(old, new, latest=True)
    before, after = pdgrid.tidy(old), pdgrid.tidy(new)
    moved = after.select_dtypes(float) - before.select_dtypes(float)
    assert {*zip(frame["year_old"], frame["year_new"], frame["cause"], strict=True)} == {
        (2020, 2021, "data")
    }
    wanted = {
        "from_estimate": moved["pd_q50"],
        "from_scaling": moved["pd_scaled"] - moved["pd_q50"],
        "from_margin": moved["pd_margin"],
        "from_floor": moved["pd_final"] - moved["pd_scaled"] - moved["pd_margin"],
        "pd_final_change": moved["pd_final"],
    }
    for name, values in wanted.items():
        assert values.abs().max() > 1e-5
        np.testing.assert_allclose(frame[name], values, atol=1e-15)
    assert not frame["restated"].any()
    out = cli("diff", old, new, "--latest").out
    assert "filed: banks, 2021 against 2020 (changed: data)" in out
    assert "relative estimate scaling margin floor" in " ".join(out.split())
    assert "--latest" not in out + cli("diff", new, new).out
    assert "leave out --year" in cli("diff", old, new, "--latest", "--year", 2021).err


def test_latest_tells_a_new_year_from_restated_counts(cli, spare, tmp_path):
    counts = COUNTS[:6].assign(defaults=[0, 1, 5, 1, 2, 9])
    old, new = (build(tmp_path / n, FILED, c) for n, c in (("old", counts), ("new", COUNTS[:9])))
    assert "earlier years were restated" in cli("diff", old, new, "--latest").out
