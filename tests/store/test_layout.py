"""How many files and tasks large studies make. The stores are planned and not computed."""

import math
from dataclasses import replace

import pytest
from stores import QUICK

from gue_sim.store import merging
from gue_sim.store.folder import Folder
from gue_sim.store.root import Store


@pytest.fixture
def planned(command, monkeypatch):
    """The store of the default study, swept over seeds to so many cells."""
    monkeypatch.setattr("gue_sim.api.results.publish", lambda *arguments: None)
    command("-m", "replications=1", "seed=0,1", "calibrator=fixed", "engine=numpy", "out=out", *QUICK)
    small = Store.require(Folder.at("out")).manifest

    def plan(cells, replications, block=None, old=None):
        entries = {}
        for number in range(cells):
            entry = small.cells[0, number % 2]
            requests = [entry.requests[0]._replace(replications=replications)]
            entries[divmod(number, 2)] = replace(entry, number=number, requests=requests)
        manifest = replace(small, cells=entries, labels={**small.labels, "seed": list(range(cells // 2))})
        return Store.planned(Folder.at("large"), manifest, block, old)

    return plan


@pytest.mark.parametrize("block", [None, 7, 257, 20_000])
def test_a_thousand_cells_of_50_000_take_under_50_000_files(planned, block):
    store = planned(1000, 50_000, block)
    assert store.block == (block or 1000)
    assert store.file_count() + 10 * merging.MAX_UNMERGED < 35_000


@pytest.mark.parametrize("first", [(1000, 1000), (1000, 7000), (1000, 20_000), (2, 1000), (40, 500)])
def test_so_they_do_while_they_are_grown_from_less(planned, first):
    old = planned(*first)
    store = planned(1000, 50_000, old=old)
    rewritten = store.arrays["status"].key_encoding != old.arrays["status"].key_encoding
    assert store.file_count() + rewritten * old.file_count() < 50_000


@pytest.mark.parametrize(
    ("replications", "tasks", "files", "version"),
    [(1000, 8, 200, 1), (12_500, 100, 110, 2), (14_000, 56, 110, 2), (10**6, 100, 600, 2)],
)
def test_two_cells_make_many_tasks_and_few_files(planned, replications, tasks, files, version):
    store = planned(2, replications)
    assert (2 * math.ceil(replications / store.block), store.format_version) == (tasks, version)
    assert store.file_count() < files


@pytest.mark.parametrize("replications", [10**7, 10**9])
def test_the_blocks_of_long_cells_are_whole_chunks(planned, replications):
    """A store that grows to that length keeps its files, and so does one that is then given shorter blocks."""
    old = planned(2, 10**6)
    grown = planned(2, replications, old=old)
    assert (planned(2, replications).block, grown.block, grown.merges_blocks) == (60_000, 60_000, False)
    for store in grown, planned(2, replications, block=20_000, old=grown):
        assert store.arrays["status"].key_encoding == old.arrays["status"].key_encoding
