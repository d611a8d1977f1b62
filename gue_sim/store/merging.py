"""Saving finished blocks, and merging them into their chunks.

A block that is a whole chunk is written directly. Any other block is saved as a file of its own. The driver, or one
shard at a time, merges those files into the chunks. That lets a study have many small tasks and still few files.
A quick block of a cell that shares its chunks needs no file: the driver keeps it in memory until the next merge.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple

from gue_sim.core.manifest import CellIndex
from gue_sim.errors import RunError
from gue_sim.store import lock as locks
from gue_sim.store import logs, unmerged
from gue_sim.store.blocks import Block, CellStore
from gue_sim.store.chunk_store import ChunkStore
from gue_sim.store.root import ChunkId, Store

MAX_UNMERGED = 1000
"""If a merge finds more unmerged blocks than this, workers wait for it to end before they save another."""
MAX_WAIT_SECONDS = 60
"""The longest that a worker waits to save a block, since the process that is merging may have died."""
MIN_PAUSE_SECONDS = 1.0
PAUSE_TO_MERGE_RATIO = 9
"""The pause after a merge is this many times as long as the merge took."""
ELEMENTS_AT_ONCE = 1 << 24
"""Roughly the most values of unmerged blocks that a merge holds in memory for one chunk."""
_WAIT_FILE = f"{unmerged.FOLDER}/wait"


class QuickBlock(NamedTuple):
    """A block that a worker hands to the driver unsaved, with the records of its calls."""

    cell: CellIndex
    block: Block
    calls: list[logs.Record]


Finished = Callable[[int, list[QuickBlock]], None]
"""A function that takes the number of newly finished blocks, and those of them that are not saved."""


def save(cell: CellStore, block: Block, lock: locks.Lock) -> None:
    """Save a block that a worker has finished, either in its chunk or as an unmerged block."""
    if not cell.merges_blocks:
        ChunkStore([cell], block.span.start // cell.chunk).write({cell.index: [block]})
        return
    for _ in range(MAX_WAIT_SECONDS):
        if cell.folder.read(_WAIT_FILE) is None:
            break
        time.sleep(1)
        lock.confirm()
    unmerged.save(cell, block)


@contextmanager
def merging(store: Store, run_lock: locks.Lock) -> Iterator[Finished]:
    """Merge blocks from time to time while a run lasts, and merge the rest when the context ends."""
    next_merge, waiting, in_memory = 0.0, 0, list[QuickBlock]()

    def merge_now(wait: bool) -> None:
        if in_memory:
            _save_quick_blocks(store, run_lock, in_memory)
            in_memory.clear()
        merge(store, run_lock, wait)

    def finished(blocks: int, quick: list[QuickBlock]) -> None:
        nonlocal next_merge, waiting
        in_memory.extend(quick)
        waiting, started = waiting + blocks, time.monotonic()
        if started >= next_merge or waiting >= MAX_UNMERGED // 2:
            merge_now(wait=False)
            now = time.monotonic()
            next_merge, waiting = now + max(MIN_PAUSE_SECONDS, PAUSE_TO_MERGE_RATIO * (now - started)), 0

    try:
        yield finished
    except BaseException:
        with suppress(OSError, RunError):
            merge_now(wait=False)
        raise
    merge_now(wait=True)


def _save_quick_blocks(store: Store, run_lock: locks.Lock, quick: list[QuickBlock]) -> None:
    """Write blocks straight into their chunks. If another shard is merging, save them as unmerged blocks."""
    blocks: dict[int, dict[CellIndex, list[Block]]] = defaultdict(lambda: defaultdict(list))
    for index, block, _ in quick:
        blocks[block.span.start // store.chunk][index].append(block)
    parts: dict[ChunkId, list[str]] = {(index, chunk): [] for chunk, own in blocks.items() for index in own}
    with suppress(locks.InUse), _merge_lock(run_lock) as lock:
        store = store.guarded_by(lock)
        calls = [(store.manifest.cells[one.cell].number, log) for one in quick for log in one.calls]
        logs.add_to_joint_logs(store.folder, calls)
        chunks = (chunk for chunk, _ in store.chunk_stores(parts))
        list(store.folder.map(lambda chunk: chunk.write(blocks[chunk.number]), chunks))
        return
    store = store.guarded_by(run_lock)
    for index, block, own_calls in quick:
        cell = store.cell_store(index)
        if own_calls:
            logs.record_calls(cell.folder, cell.number, block.span.start, own_calls)
        unmerged.save(cell, block)


def _merge_lock(run_lock: locks.Lock) -> AbstractContextManager[locks.Lock]:
    return locks.hold(run_lock.folder, lambda message: None, kind="merge", within=run_lock)


def merge(store: Store, run_lock: locks.Lock, wait: bool = True) -> None:
    """Merge every unmerged block.

    If another shard is merging and `wait` is false, the blocks are left to that shard, unless too many have piled up.
    """
    if not store.merges_blocks:
        return
    out, remaining = run_lock.folder, set(unmerged.keys(store.folder))
    if store.folder.read(_WAIT_FILE) is not None:
        remaining.add(_WAIT_FILE)
    is_urgent = wait or len(remaining) > MAX_UNMERGED or _WAIT_FILE in remaining
    if not is_urgent and any(locks.holders(out, "merge").values()):
        return
    while remaining:
        with suppress(locks.InUse), _merge_lock(run_lock) as lock:
            return _merge_all(store.guarded_by(lock))
        remaining &= {f"{unmerged.FOLDER}/{file}" for file in store.folder.names(unmerged.FOLDER)}


def _batches(chunk: ChunkStore, keys: list[str]) -> Iterator[list[str]]:
    """Split the keys of a chunk's unmerged blocks into batches that fit in memory."""
    batch: list[str] = []
    elements = 0
    cells = {cell.number: cell for cell in chunk.cells}
    for key in sorted(keys, key=lambda key: unmerged.parse_key(key)[1].start):
        if elements >= ELEMENTS_AT_ONCE:
            yield batch
            batch, elements = [], 0
        batch.append(key)
        number, span = unmerged.parse_key(key)
        elements += sum(math.prod(cells[number].shape(name, span)) for name in cells[number].arrays)
    yield batch


def _block_starts(keys: Iterable[str]) -> dict[int, list[int]]:
    """Return the first replication of each of these unmerged blocks, by the number of its cell."""
    found = defaultdict(list)
    for cell, span in map(unmerged.parse_key, keys):
        found[cell].append(span.start)
    return found


def _merge_all(store: Store) -> None:
    """Merge the unmerged blocks and their logs, and delete their files. The caller holds the merge lock."""
    folder, chunks, log_files = store.folder, store.unmerged(), logs.Logs(store.folder)

    def merge_chunk(waiting: tuple[ChunkStore, list[str]]) -> None:
        chunk, keys = waiting
        for batch in _batches(chunk, keys):
            if blocks := unmerged.load_by_cell(chunk, batch):
                chunk.write(blocks)
        for cell, starts in _block_starts(keys).items():
            log_files.merge(cell, chunk.span.start, starts)
        folder.remove(keys)

    try:
        if sum(map(len, chunks.values())) > MAX_UNMERGED:
            folder.write(_WAIT_FILE, b"Workers wait while this file exists.")
        if store.shares_chunks:
            log_files.join_calls(_block_starts(key for keys in chunks.values() for key in keys))
        for _ in folder.map(merge_chunk, store.chunk_stores(chunks)):
            pass
    finally:
        folder.remove([_WAIT_FILE])
