"""Outputs with axes of their own, and of any floating-point type, written straight to a store."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from stores import stored

import gue_sim
from gue_sim.analysis.outputs import render, terminal
from gue_sim.core.manifest import DONE, Entry, Manifest, Request
from gue_sim.core.outputs import COVERED, ESTIMATE, STEP, Axis, Output
from gue_sim.store import changes, layout, lock, merging
from gue_sim.store.blocks import Block, requested_mask
from gue_sim.store.folder import Folder
from gue_sim.store.root import Store
from gue_sim.store.survey import Statuses, survey

TERM = Axis("term", 3)
SLOPES = Output("slopes", "a vector", (TERM,), extra=True)
MATRIX = Output("matrix", "a matrix", (TERM, Axis("column", 2)), dtype="float32")
SMALL = Output("small", "a number", dtype="float16")
PATH = Output("path", "a path", (STEP,), is_path=True, dtype="float32")
PROFILE = Output("profile", "a path with a fixed axis", (Axis("knot", 2),), is_path=True)
OUTPUTS = (COVERED, ESTIMATE, SLOPES, MATRIX, SMALL, PATH, PROFILE)
KEPT_PATHS = 3

pytestmark = pytest.mark.usefixtures("empty_folder")


@pytest.fixture
def short_files(monkeypatch):
    """A study of over four blocks merges them into chunks of up to 12, and a vector takes several files in each."""
    monkeypatch.setattr(layout, "FEW_BLOCKS", 4)
    monkeypatch.setattr(layout, "LONG_CHUNK", 12)
    monkeypatch.setattr(layout, "BLOCK_ELEMENTS", 30)


def manifest_of(outputs=OUTPUTS, replications=14, sizes=1, levels=2, procedures=2, seeds=0):
    """`sizes=0` gives a store with no inner n, and `seeds=0` gives one with no swept dimension."""
    labels = {"seed": list(range(seeds))} if seeds else {}
    labels["procedure"] = list("abc"[:procedures])
    labels |= {"n": [9, 5, 7][:sizes]} if sizes else {}
    labels["alpha"] = [0.05, 0.1, 0.2, 0.3][:levels]
    manifest = Manifest({"seed": "seed"} if seeds else {}, labels, {"replications": KEPT_PATHS, "steps": 4})
    manifest.trailing = {"step": [1, 2, 4, 9]}
    request = Request(list(range(sizes or 1)), list(range(levels)), replications)
    for number, index in enumerate(np.ndindex(*[seeds] * bool(seeds), procedures)):
        names = [output.name for output in outputs]
        manifest.cells[index] = Entry(number, {}, names, [0.0], 0, "numpy", "exact", requests=[request], revision=2)
    for output in outputs:
        manifest.add_variable(output)
    return manifest


def results(name, cell, shape):
    """Values that depend on the cell and on the position along each axis, and that float16 holds exactly."""
    code = cell + sum(weight * i for weight, i in zip((3, 7, 11, 173, 401), np.indices(shape), strict=False))
    return code % 2 if name == "covered" else code


def run(block=2, merge=True, **study):
    """Extends the store in `out`, and saves only the results that it lacks. Returns how many those were."""
    out, computed = Folder.at("out"), 0
    old = Store.load(out)
    store = Store.planned(out, manifest_of(**study), block, old)
    with lock.hold(out, print) as held:
        if old:
            merging.merge(old, held)
        changes.commit(store, old, held)
        for index, entry in store.manifest.cells.items():
            cell, everything = store.cell_store(index), range(store.manifest.replications)
            chunks = range(math.ceil(len(everything) / store.chunk))
            lacking = np.concatenate([Statuses(store).of(cell, chunk) != DONE for chunk in chunks], axis=-1)
            for span in map(cell.block_span, range(math.ceil(len(everything) / store.block))):
                status = DONE * (requested_mask(store.manifest.planned(entry.requests), span) & lacking[..., span])
                values = {"status": status.astype("uint8")}
                for name in entry.variables:
                    whole = results(name, entry.number, cell.shape(name, everything))
                    values[name] = cell.blank(name, span)
                    values[name][...] = (
                        whole[:, span.start : span.stop] if cell.arrays[name].is_path else whole[:, :, span]
                    )
                if status.any():
                    merging.save(cell, Block(span, values), held)
                computed += status.sum()
        if merge:
            merging.merge(store, held)
    return computed


def assert_complete(ds):
    assert (ds.status == DONE).all()
    for output in OUTPUTS:
        array = ds[output.name]
        leading = ["n"] * ("n" in ds.dims and not output.is_path)
        inner = (*leading, "alpha", "replication", *(axis.name for axis in output.axes))
        assert (array.dims[array.dims.index("procedure") + 1 :], array.dtype) == (inner, output.dtype)
        shape = (1,) * (not leading and not output.is_path) + array.shape[-len(inner) :]
        for number, values in enumerate(array.values.reshape(-1, *shape)):
            expected = results(output.name, number, shape).astype(float)
            if output.is_path:
                expected[:, KEPT_PATHS:] = np.nan
            assert_array_equal(values, expected)


@pytest.mark.parametrize("sizes", [0, 2])
@pytest.mark.parametrize("block", [2, 7])
def test_plain_xarray_reads_what_was_written(short_files, sizes, block):
    run(block, sizes=sizes)
    store = Store.require(Folder.at("out"))
    assert_complete(stored("out"))
    assert store.manifest.variables == {output.name: output for output in OUTPUTS}
    assert store.arrays == Store.planned(Folder.at("out"), manifest_of(sizes=sizes), block, store).arrays
    assert store.file_count() == 1 + len(list(Path("out/results.zarr").rglob("*")))


@pytest.mark.slow
@pytest.mark.parametrize(
    "then",
    [{"replications": 31}, {"sizes": 3}, {"levels": 3}, {"procedures": 3}, {"seeds": 2}, {"block": 5}],
    ids=str,
)
def test_an_extension_keeps_the_results_and_the_open_datasets(short_files, then):
    run()
    opened, before = gue_sim.open("out"), stored("out")
    computed = run(**then)
    assert computed == stored("out").status.size - before.status.size
    assert_complete(stored("out"))
    xr.testing.assert_equal(opened.load(), before)


@pytest.mark.parametrize("sizes", [0, 2])
def test_unmerged_blocks_are_read_before_and_after_they_are_merged(short_files, sizes):
    run(merge=False, sizes=sizes)
    opened = gue_sim.open("out")
    assert stored("out").matrix.count() == 0
    assert_complete(gue_sim.open("out").load())
    assert run(sizes=sizes, seeds=1) == 0
    assert_complete(opened.load())


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-1])])
def test_a_damaged_file_makes_its_chunk_pending_until_it_is_restored(short_files, damage):
    run()
    opened = gue_sim.open("out")
    damage(Path("out/results.zarr/matrix/c.1.0.0.2.0.0"))
    ds = gue_sim.open("out")
    assert_array_equal(ds.matrix.notnull().all(["n", "alpha", "term", "column"]), [[1] * 14, [0] * 12 + [1] * 2])
    with pytest.raises(gue_sim.RunError, match="no longer holds"):
        opened.matrix.load()
    assert run() == 12 * 2
    assert_complete(stored("out"))


def test_clearing_a_cell_deletes_its_vectors(short_files):
    run()
    with lock.hold(Folder.at("out"), print) as held:
        changes.clear(Store.require(Folder.at("out")), [(0,)], held)
    assert stored("out").matrix.notnull().mean(["n", "alpha", "replication", "term", "column"]).values.tolist() == [
        0,
        1,
    ]


@pytest.mark.parametrize("grown", [False, True])
@pytest.mark.parametrize("replications", [997, 50_000, 1_000_000])
def test_a_long_axis_makes_blocks_and_chunks_short(grown, replications):
    out, study = Folder.at("out"), {"replications": replications, "sizes": 3, "levels": 4}
    old = Store.planned(out, manifest_of([COVERED], **study), None, None) if grown else None
    long = Output("long", "", (Axis("entry", 1000),))
    store = Store.planned(out, manifest_of([COVERED, long], **study), None, old)
    megabytes_per_replication = 3 * 4 * 1000 * 8 / 2**20
    assert store.block * megabytes_per_replication <= 16
    assert store.chunk * megabytes_per_replication <= 128
    assert math.prod(store.arrays["long"].chunks) * 8 <= 16 * 2**20
    assert Store.planned(out, store.manifest, None, store).arrays == store.arrays
    with pytest.raises(gue_sim.BadInput, match="Use a smaller block"):
        Store.planned(out, store.manifest, 20_000, None)


@pytest.mark.parametrize("block", [None, 2])
def test_a_vector_can_join_a_store_that_has_none(short_files, block):
    run(block=4, outputs=[COVERED])
    out = Folder.at("out")
    old, before, manifest = Store.require(out), stored("out"), manifest_of(procedures=3)
    manifest.cells |= old.manifest.cells
    with lock.hold(out, print) as held:
        changes.commit(Store.planned(out, manifest, block, old), old, held)
    assert (before.attrs["format_version"], stored("out").attrs["format_version"]) == (2, 3)
    xr.testing.assert_equal(stored("out").covered[:2], before.covered)
    assert not survey(Store.require(out)).damaged


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (Output("x", "", (Axis("term", 4),)), "'term' has length 4 in 'x', but 3 in 'slopes'"),
        (SLOPES._replace(axes=(Axis("term", 4),)), r"along term \(4\) here, but .* along term \(3\) elsewhere"),
        (SLOPES._replace(dtype="float32"), "float32 .* here, but .* float64"),
        *((Output("x", "", (Axis(name, 2),)), f"axis called '{name}'") for name in ("alpha", "small", "replication")),
        (Output("x", "", (Axis("step", 4),)), "axis called 'step'"),
        (Output("x", "", (TERM, TERM)), "axis called 'term'"),
        (Output("x", "", (STEP,)), "has length None"),
        (Output("x", "", (Axis("empty", 0),)), "has length 0"),
        (Output("x", "", is_path=True), "exactly one"),
        (Output("x", "", dtype="int64"), "Choose from: float16"),
    ],
)
def test_an_output_that_does_not_fit_is_refused(output, message):
    with pytest.raises(gue_sim.BadInput, match=message):
        Store.planned(Folder.at("out"), manifest_of([*OUTPUTS, output]), None, None)


def test_an_axis_may_be_shared_with_the_truth_only_at_the_same_length():
    manifest = manifest_of([Output("x", "", (Axis("coordinate", 2),))])
    manifest.cells = {index: replace(entry, truth=[0.0, 1.0]) for index, entry in manifest.cells.items()}
    Store.planned(Folder.at("out"), manifest, None, None)
    manifest.cells = {index: replace(entry, truth=[0.0, 1.0, 2.0]) for index, entry in manifest.cells.items()}
    with pytest.raises(gue_sim.BadInput, match="length 2 in 'x', but 3 in 'truth'"):
        Store.planned(Folder.at("out"), manifest, None, None)


def test_the_summary_the_report_and_the_export_leave_vectors_out(command):
    run(block=14)
    for ds in gue_sim.open("out"), stored("out"):
        summary = gue_sim.summarize(ds)
        assert summary.coverage.dims == ("procedure", "n", "alpha")
        assert_array_equal(summary.coverage, ds.covered.mean("replication"))
        assert_array_equal(gue_sim.summarize(ds.isel(term=1)).mean_slopes, ds.slopes[..., 1].mean("replication"))
    assert "coverage" in terminal(ds, summary)
    assert "figures/coverage.pdf" in dict(render(ds, summary, report=True))
    assert command("export", "out", "rows.csv")[0] == 0
    header, *rows = Path("rows.csv").read_text().splitlines()
    assert (len(rows), "small" in header, "slopes" in header) == (2 * 2 * 14, True, False)
