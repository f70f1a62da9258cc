import json
import shutil

import pytest

import pdgrid
from pdgrid.analysis import verification
from pdgrid.store.decoder import StoredBlock
from pdgrid.store.layout import checksum
from tests.stores import ORDERED, array, build

CELL = 1, 2  # banks, 2021


def rehash(store):
    block = StoredBlock.of_group("curve", pdgrid.open_results(store)["curve"].to_dataset(), [0, 1])
    array(store, "curve/checksum")[CELL] = checksum(block.arrays, CELL, block.coords["grade"])


def edit_attributes(folder, change):
    metadata = json.loads((folder / "zarr.json").read_text())
    change(metadata["attributes"])
    (folder / "zarr.json").write_text(json.dumps(metadata))


def chunk_of(store, name):
    return next(path for path in (store / name / "c").rglob("*") if path.is_file())


def test_every_method_recomputes_to_the_last_bit(tree):
    found = pdgrid.verify(tree, year=2021, sample=None)
    assert found.problems == []
    assert found.cells == found.recomputed == found.identical == 22
    assert found.compared_with_quadrature == 6  # curve, long and apart, in both portfolios


def test_a_sound_store_passes_and_is_left_as_it_was(cli, spare):
    def contents():
        return {path: path.read_bytes() for path in spare.rglob("*") if path.is_file()}

    before = contents()
    status, out, _ = cli("verify", spare, "--sample", 2)
    assert (status, contents()) == (0, before)
    assert "Checked 5 cells" in out
    assert "Recomputed 2," in out


def test_an_altered_value_is_found_without_recomputing(cli, spare):
    array(spare, "curve/pd")[(*CELL, 0)] *= 1 + 1e-12
    status, out, _ = cli("verify", spare, "--sample", 0)
    assert status == 1
    assert [line for line in out.splitlines() if line.startswith("!")] == [
        "! curve: banks, 2021: its values do not match their checksum: one was altered, or a "
        "chunk is missing"
    ]


@pytest.mark.parametrize("name", ["pd", "pd_final", "pd_quantile", "defaults"])
def test_an_altered_value_with_a_new_checksum(spare, name):
    array(spare, f"curve/{name}")[(*CELL, 1)] *= 1.0001
    rehash(spare)
    found = pdgrid.verify(spare, sample=None)
    assert not found
    assert all(problem.startswith("curve: banks, 2021: ") for problem in found.problems)


@pytest.mark.parametrize(("factor", "passes"), [(1.0001, True), (1.02, False)])
def test_other_versions_must_still_agree_within_the_errors(spare, factor, passes):
    edit_attributes(spare, lambda record: record["versions"].update(numpy="1.0"))
    array(spare, "curve/pd_final")[(*CELL, 2)] *= factor
    rehash(spare)
    found = pdgrid.verify(spare, sample=None)
    assert bool(found) == passes
    assert "numpy 1.0" in found.notes[0]


@pytest.mark.parametrize("margin", ["0.9", "{a = 0.1, confidence = 0.75}"])
def test_a_margin_does_not_excuse_another_final_pd(tmp_path, margin):
    store = build(tmp_path, f"{ORDERED}scale_to = 0.02\nmargin = {margin}\n")
    edit_attributes(store, lambda record: record["versions"].update(numpy="1.0"))
    final = array(store, "curve/pd_final")
    assert pdgrid.verify(store, sample=None)
    final[(*CELL, 2)] *= 0.97
    rehash(store)
    (problem,) = pdgrid.verify(store, sample=None).problems
    assert "pd_final of grade 10" in problem


def test_a_result_that_repeats_but_is_off_its_quadrature(spare, monkeypatch):
    exact = verification.by_quadrature

    def shifted(cell):
        result = exact(cell)
        result.values["pd"][-1] *= 1.01
        return result

    monkeypatch.setattr(verification, "by_quadrature", shifted)
    (problem,) = pdgrid.verify(spare, sample=1).problems
    assert "pd of grade 10" in problem
    assert "by quadrature" in problem


@pytest.mark.parametrize("name", ["pd", "pd_density", "scenarios", "status", "checksum"])
@pytest.mark.parametrize("harm", ["deleted", "garbled"])
def test_a_lost_chunk_names_its_cells(cli, spare, name, harm):
    chunk = chunk_of(spare, f"curve/{name}")
    chunk.unlink() if harm == "deleted" else chunk.write_bytes(chunk.read_bytes()[:-9] + b"x" * 9)
    status, out, _ = cli("verify", spare)
    assert status == 1
    assert "! curve: banks, 2020: " in out
    shown = cli("show", spare)
    if (name, harm) == ("status", "deleted"):
        assert "pending" in shown.out
        assert "%" not in shown.out
    else:
        assert (shown.status, shown.out) == (2, "")
        assert "the store is damaged" in shown.err


@pytest.mark.parametrize(
    "harm",
    [
        lambda store: shutil.rmtree(store / "curve"),
        lambda store: shutil.rmtree(store / "curve/pd_sd"),
        lambda store: shutil.rmtree(store / "curve/portfolio_pd"),
        lambda store: shutil.rmtree(store / "input_year"),
        lambda store: (store / "curve/pd/zarr.json").write_text("{"),
        lambda store: chunk_of(store, "curve/year").unlink(),
        lambda store: chunk_of(store, "curve/grade").unlink(),
        lambda store: chunk_of(store, "curve/portfolio").write_text("?"),
        lambda store: chunk_of(store, "curve/probability").unlink(),
        lambda store: array(store, "input_defaults").__setitem__(0, 7),
        lambda store: edit_attributes(store, lambda record: record["job"].update(seed=2)),
        lambda store: edit_attributes(store, lambda r: r["grade_order"]["banks"].reverse()),
        lambda store: edit_attributes(store / "curve", lambda a: a["settings"].update(floor=0.1)),
    ],
)
def test_damage_outside_the_cells(cli, spare, harm):
    harm(spare)
    status, out, _ = cli("verify", spare, "--sample", 0)
    assert status == 1
    assert "FAILED" in out
    assert cli("backtest", spare).status == 2
