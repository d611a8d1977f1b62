"""Saving finished blocks, and merging them into their chunks.

A block that is a whole chunk is written directly. Any other block is saved as a file of its own. The driver, or one
shard at a time, merges those files into the chunks. That lets a study have many small tasks and still few files.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from gue_sim.errors import RunError
from gue_sim.store import lock as locks
from gue_sim.store import logs, unmerged
from gue_sim.store.blocks import Block, CellStore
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


def save(cell: CellStore, block: Block, lock: locks.Lock) -> None:
    """Save a block that a worker has finished, either in its chunk or as an unmerged block."""
    if cell.block == cell.chunk:
        cell.write([block])
        return
    for _ in range(MAX_WAIT_SECONDS):
        if cell.folder.read(_WAIT_FILE) is None:
            break
        time.sleep(1)
        lock.confirm()
    unmerged.save(cell, block)


@contextmanager
def merging(store: Store, run_lock: locks.Lock) -> Iterator[Callable[[int], None]]:
    """Merge blocks from time to time while a run lasts, and merge the rest when the context ends.

    The caller reports the number of newly finished blocks to the function that this yields.
    """
    next_merge, waiting = 0.0, 0

    def finished(blocks: int) -> None:
        nonlocal next_merge, waiting
        waiting, started = waiting + blocks, time.monotonic()
        if started >= next_merge or waiting >= MAX_UNMERGED // 2:
            merge(store, run_lock, wait=False)
            now = time.monotonic()
            next_merge, waiting = now + max(MIN_PAUSE_SECONDS, PAUSE_TO_MERGE_RATIO * (now - started)), 0

    try:
        yield finished
    except BaseException:
        with suppress(OSError, RunError):
            merge(store, run_lock, wait=False)
        raise
    merge(store, run_lock)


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
        with suppress(locks.InUse), locks.hold(out, lambda message: None, kind="merge", within=run_lock) as lock:
            return _merge_all(store.guarded_by(lock))
        remaining &= {f"{unmerged.FOLDER}/{file}" for file in store.folder.names(unmerged.FOLDER)}


def _batches(cell: CellStore, keys: list[str]) -> Iterator[list[str]]:
    """Split the keys of a chunk's unmerged blocks into batches that fit in memory."""
    batch: list[str] = []
    elements = 0
    for key in sorted(keys, key=lambda key: unmerged.parse_key(key)[1].start):
        if elements >= ELEMENTS_AT_ONCE:
            yield batch
            batch, elements = [], 0
        batch.append(key)
        elements += sum(math.prod(cell.shape(name, unmerged.parse_key(key)[1])) for name in cell.arrays)
    yield batch


def _merge_all(store: Store) -> None:
    """Merge the unmerged blocks and their logs, and delete their files. The caller holds the merge lock."""
    folder, chunks, log_files = store.folder, store.unmerged(), logs.Logs(store.folder)

    def merge_chunk(chunk: ChunkId) -> None:
        cell, keys = store.cell_store(chunk[0]), chunks[chunk]
        span = cell.chunk_span(chunk[1])
        for batch in _batches(cell, keys):
            if blocks := unmerged.load(cell, batch, cell.arrays):
                cell.write(blocks)
        log_files.merge(cell.number, span.start, [unmerged.parse_key(key)[1].start for key in keys])
        folder.remove(keys)

    try:
        if sum(map(len, chunks.values())) > MAX_UNMERGED:
            folder.write(_WAIT_FILE, b"Workers wait while this file exists.")
        for _ in folder.map(merge_chunk, chunks):
            pass
    finally:
        folder.remove([_WAIT_FILE])
