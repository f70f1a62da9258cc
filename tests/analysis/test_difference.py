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
