"""What the user's functions capture is pickled once, and reaches each process once."""

import hashlib
import os
import pickle
from collections import Counter
from functools import partial

import numpy as np
import pytest

from gue_sim import Result, simulate, vary
from gue_sim.clusters.serial import SerialPool
from gue_sim.core.digests import ArrayDigests
from gue_sim.errors import RunError
from gue_sim.store import lock as locks
from gue_sim.store.folder import Folder
from gue_sim.study import parcels
from gue_sim.study.parcels import Parcel, ParcelFiles
from gue_sim.user.sending import Packer

TABLE = np.arange(300_000.0)


def draw(rng, shift):
    return rng.normal(shift, size=5)


def from_global(z):
    return Result(estimate=TABLE[7], se=1)


def from_argument(z, table):
    return Result(estimate=table[7], se=1)


def closure_of(table):
    return lambda z: Result(estimate=table[7], se=1)


CASES = {
    "global": {"procedures": {"a": from_global, "b": lambda z: from_global(z)}},
    "closure": {"procedures": {"a": closure_of(TABLE), "b": closure_of(TABLE)}},
    "partial": {"procedures": {name: partial(from_argument, table=TABLE) for name in "ab"}},
    "per_condition": {"procedures": dict.fromkeys("ab", from_argument), "per_condition": {"table": lambda: TABLE}},
}


@pytest.mark.parametrize("case", CASES)
def test_a_captured_array_is_written_and_read_once(case, tmp_path, monkeypatch):
    run, read, sent, loaded = SerialPool.run, parcels._PartInFiles.read, [], []

    def run_pickled(pool, function, tasks, *others, **options):
        sent.extend(pickle.dumps(task) for task in tasks)
        staged = sum(file.stat().st_size for file in tmp_path.glob(".staging.*/**/*") if file.is_file())
        assert TABLE.nbytes < staged < 1.1 * TABLE.nbytes
        return run(pool, function, [pickle.loads(task) for task in sent], *others, **options)

    monkeypatch.setattr(SerialPool, "run", run_pickled)
    monkeypatch.setattr(parcels._PartInFiles, "read", lambda part: loaded.append(read(part)) or loaded[-1])
    settings = {"design": {"shift": [0, 1, 2]}, "replications": 4, "block": 2, "cluster": "serial", "report": False}
    ds = simulate(draw, truth=0, out=tmp_path, **CASES[case], **settings)
    assert (ds.estimate == 7).all()
    assert max(map(len, sent)) < TABLE.nbytes / 20
    assert TABLE.nbytes < sum(map(len, loaded)) < 1.1 * TABLE.nbytes
    assert not list(tmp_path.glob(".staging.*"))


def test_a_captured_array_is_checksummed_once_before_the_trials_and_once_after(tmp_path, monkeypatch):
    sha256, sizes = hashlib.sha256, []
    monkeypatch.setattr(hashlib, "sha256", lambda content=b"": sizes.append(len(content)) or sha256(content))
    procedures = {"a": vary(lambda z, k: from_global(z), k=[1, 2, 3]), "b": from_global}
    simulate(draw, procedures, truth=0, design={"shift": [0, 1, 2]}, dry_run=True, cluster="serial", out=tmp_path)
    assert sizes.count(TABLE.nbytes) == 2


def test_the_checksum_of_a_large_array_is_that_of_its_bytes():
    grid, digests = TABLE.reshape(3, -1), ArrayDigests()
    for array in (grid, grid.T, TABLE[::2], TABLE.astype("M8[s]"), TABLE.view("f8,f8"), np.ma.masked_less(TABLE, 5)):
        assert digests.of(array) == hashlib.sha256(array.tobytes()).digest()


def test_the_files_are_private_and_damage_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(parcels, "FILE_BYTES", 100_000)
    value = ["a password" * 30_000, np.asfortranarray(TABLE.reshape(3, -1))]
    with locks.hold(Folder.at(tmp_path), print) as lock:
        sent = [pickle.dumps(Parcel(Packer([], [], []).pack(value), ParcelFiles(lock))) for _ in range(2)]
        files = [file for file in tmp_path.glob(".staging.*/*") if file.stat().st_size > 1000]
        assert not any(b"password" in file.read_bytes() for file in files)
        text, array = pickle.loads(sent[0]).load()
        assert text == value[0]
        assert np.array_equal(array, value[1])
        for file in files:
            file.write_bytes(file.read_bytes()[:-1])
        with pytest.raises(RunError, match="lost or damaged"):
            pickle.loads(sent[1]).load()


def test_a_process_keeps_what_its_task_needs_and_little_else(monkeypatch):
    monkeypatch.setattr(parcels, "_loaded", parcels._Loaded())
    monkeypatch.setattr(parcels, "SPARE_BYTES", 1000)
    packer = Packer([], [], [])
    loaded = [Parcel(packer.pack([TABLE, TABLE + shift])).load() for shift in range(5)]
    assert all(shared is loaded[0][0] for shared, _ in loaded)
    assert not np.shares_memory(loaded[0][0], TABLE)
    assert sum(size for _, size in parcels._loaded._objects.values()) < 2.1 * TABLE.nbytes


class Counted:
    """Notes in a file each process that unpickles it."""

    def __init__(self, log):
        self.log, self.table = log, TABLE

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.log, "a") as file:
            print(os.getpid(), file=file)


@pytest.mark.slow
def test_each_worker_loads_a_captured_object_once(tmp_path):
    model = Counted(str(tmp_path / "loads"))
    procedures = {"a": lambda z: from_argument(z, model.table), "b": lambda z: from_argument(-z, model.table)}
    settings = {"design": {"shift": list(range(6))}, "replications": 20, "block": 5, "report": False}
    ds = simulate(draw, procedures, truth=0, cluster={"workers": 2}, out=tmp_path / "out", **settings)
    assert (ds.estimate == 7).all()
    assert set(Counter((tmp_path / "loads").read_text().split()).values()) == {1}
