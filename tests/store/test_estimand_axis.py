"""Stores that keep their estimands as an axis, written straight to a store."""

import math
import zlib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from stores import stored

import gue_sim
from gue_sim.analysis.estimand_axis import with_estimand_before_procedure
from gue_sim.core.manifest import DONE, Entry, Manifest, Request
from gue_sim.core.outputs import ESTIMAND, IN_EVERY_STORE, P_VALUE, REJECTED, SAMPLE_SIZE, SE, Output
from gue_sim.store import changes, layout, lock, merging
from gue_sim.store.blocks import Block
from gue_sim.store.folder import Folder
from gue_sim.store.root import Store

VECTORS = [output._replace(axes=(ESTIMAND,)) for output in (*IN_EVERY_STORE, SE, P_VALUE, REJECTED)]
TRUTH = Output("truth", "each replication's true value", (ESTIMAND,))
DIMS = ("mu", "estimand", "procedure", "alpha", "replication")

pytestmark = pytest.mark.usefixtures("empty_folder")


def manifest_of(estimands, outputs=(VECTORS[4], SAMPLE_SIZE), replications=6, levels=2):
    """`estimands` has a list of labels for each value of the factor mu. The truth of each is mu plus its position."""
    labels = {
        "mu": list(range(len(estimands))),
        "estimand": list(dict.fromkeys(label for own in estimands for label in own)),
        "procedure": ["a", "b", "c"],
        "alpha": [0.05, 0.1, 0.2, 0.3][:levels],
    }
    manifest = Manifest({"mu": "design.mu"}, labels, {"replications": 0, "steps": 1}, {"step": [1]})
    requests, names = [Request([0], list(range(levels)), replications)], [output.name for output in outputs]
    for number, (mu, procedure) in enumerate(np.ndindex(len(estimands), 3)):
        truth = [None if label == "unknown" else mu + i for i, label in enumerate(estimands[mu])]
        settings = {"estimands": list(estimands[mu])}
        manifest.cells[mu, procedure] = Entry(number, settings, names, truth, 0, "numpy", "exact", [], requests, 2)
    for output in outputs:
        manifest.add_variable(output)
    return manifest


def estimate(cell, label, replication):
    return zlib.crc32(str(label).encode()) + 100 * cell + replication


def write(manifest, block=2):
    """Extend the store in `out`, and fill the cells that are new."""
    out = Folder.at("out")
    old = Store.load(out)
    store = Store.planned(out, manifest, block, old)
    with lock.hold(out, print) as held:
        changes.commit(store, old, held)
        for index in manifest.cells.keys() - (old.manifest.cells if old else ()):
            cell = store.cell_store(index)
            for span in map(cell.block_span, range(math.ceil(manifest.replications / block))):
                values = {name: np.full_like(cell.blank(name, span), DONE) for name in cell.arrays}
                values["sample_size"][:] = span
                for i, label in enumerate(manifest.labels["estimand"]):
                    is_own = label in manifest.cells[index].settings["estimands"]
                    values["estimate"][..., i] = estimate(cell.number, label, np.array(span)) if is_own else np.nan
                merging.save(cell, Block(span, values), held)
        merging.merge(store, held)


def assert_holds(ds, estimands):
    assert ds.estimate.dims == ds.status.dims == ds.sample_size.dims == DIMS
    assert ds.planned.dims == DIMS[:-1]
    assert ds.truth.dims == ds.truth_focus.dims == DIMS[:2]
    assert (ds.status == DONE).all()
    assert (ds.sample_size == ds.replication).all()
    ds = ds.load()
    for mu, own in enumerate(estimands):
        for label in ds.estimand.values.tolist():
            one = ds.sel(mu=mu, estimand=label, alpha=0.1)
            expected = estimate(3 * mu + np.arange(3)[:, None], label, np.arange(6))
            assert_array_equal(one.estimate, expected if label in own else np.nan)
            assert_array_equal(one.truth, mu + own.index(label) if label in own and label != "unknown" else np.nan)


@pytest.mark.parametrize("few_blocks", [4, 80])
@pytest.mark.parametrize("estimands", [[[0, 1], [3, 1, 0, 2]], [["x", "unknown"], ["y", "x"]]], ids=["ints", "names"])
def test_new_estimands_extend_the_axis_and_keep_the_results(monkeypatch, few_blocks, estimands):
    monkeypatch.setattr(layout, "FEW_BLOCKS", few_blocks)
    write(manifest_of(estimands[:1]))
    opened = gue_sim.open("out")
    write(manifest_of(estimands))
    assert_holds(opened, estimands[:1])
    assert_holds(gue_sim.open("out"), estimands)
    plain, store = stored("out"), Store.require(Folder.at("out"))
    assert plain.estimate.dims == ("mu", "procedure", "alpha", "replication", "estimand")
    assert plain.estimand.values.tolist() == manifest_of(estimands).labels["estimand"]
    assert (plain.attrs["format_version"], "axes" in plain.attrs) == (3, False)
    assert store.manifest.variables == manifest_of(estimands).variables


def test_a_plain_dataset_is_rearranged_without_reading_it():
    write(manifest_of([[0, 1, 2], [0, 1]]))
    whole = gue_sim.open("out").load()
    ds = with_estimand_before_procedure(xr.open_zarr("out/results.zarr", chunks={}))
    assert with_estimand_before_procedure(ds) is ds
    for name in ("estimate", "status", "sample_size"):
        Path(f"out/results.zarr/{name}/c.1.0.0.0" + ".0" * (name == "estimate")).write_bytes(b"unreadable")
    for index in {"estimand": 1}, {"estimand": [2, 0], "replication": slice(5, 1, -2), "procedure": 1}, {}:
        xr.testing.assert_equal(ds.isel({**index, "mu": 0}), whole.isel({**index, "mu": 0}))


def test_a_truth_that_varies_replaces_the_derived_one():
    write(manifest_of([[0, 1]], (VECTORS[4], SAMPLE_SIZE, TRUTH)))
    ds = gue_sim.open("out")
    assert (ds.truth.dims, "truth_focus" in ds, ds.truth.description) == (DIMS, False, TRUTH.meaning)


@pytest.mark.parametrize("levels", [1, 4])
def test_a_thousand_estimands_make_few_files_and_many_short_blocks(levels):
    for replications in 5000, 50_000:
        manifest = manifest_of([range(1000)], (*VECTORS, SAMPLE_SIZE), replications, levels)
        store = Store.planned(Folder.at("out"), manifest, None, None)
        assert store.file_count() < replications / 5
        assert replications / store.block >= 20
        assert math.prod(store.arrays["estimate"].chunks) * 8 <= 8 * 2**20


def test_a_number_and_its_text_cannot_both_be_labels():
    with pytest.raises(gue_sim.BadInput, match="the number 0, and another with the text '0'"):
        Store.planned(Folder.at("out"), manifest_of([[0], ["0"]]), None, None)
