"""Gets finished blocks into their chunks.

A block that is a whole chunk is written straight there. Any other is saved as a file of its own, and the driver, or
one shard at a time, merges such files into the chunks. So tasks can be small while files are few.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from gue_sim.errors import RunError
from gue_sim.store import lock as locks
from gue_sim.store import logs, unmerged
from gue_sim.store.blocks import Block, CellStore
from gue_sim.store.root import Chunk, Store

BACKLOG = 1000
"""While more unmerged blocks than this are being merged, workers wait before they save another."""
LONGEST_WAIT = 60
"""Seconds, for one block. The process that asked for the wait may have died."""
SHORTEST_PAUSE = 1.0
PAUSE_OVER_MERGE = 9
"""A pause between merges is so many times as long as the last merge took."""
ELEMENTS_AT_ONCE = 1 << 24
_WAIT = f"{unmerged.FOLDER}/wait"


def save(cell: CellStore, block: Block, lock: locks.Lock) -> None:
    """What a worker does with a finished block."""
    if cell.block == cell.chunk:
        cell.write([block])
        return
    for _ in range(LONGEST_WAIT):
        if cell.folder.read(_WAIT) is None:
            break
        time.sleep(1)
        lock.confirm()
    unmerged.save(cell, block)


@contextmanager
def merging(store: Store, run_lock: locks.Lock) -> Iterator[Callable[[int], None]]:
    """Yields a function to tell of newly finished blocks, which merges now and then. The rest is merged on leaving."""
    due, waiting = 0.0, 0

    def finished(blocks: int) -> None:
        nonlocal due, waiting
        waiting, started = waiting + blocks, time.monotonic()
        if started >= due or waiting >= BACKLOG // 2:
            merge(store, run_lock, patient=False)
            now = time.monotonic()
            due, waiting = now + max(SHORTEST_PAUSE, PAUSE_OVER_MERGE * (now - started)), 0

    try:
        yield finished
    except BaseException:
        with suppress(OSError, RunError):
            merge(store, run_lock, patient=False)
        raise
    merge(store, run_lock)


def merge(store: Store, run_lock: locks.Lock, patient: bool = True) -> None:
    """Merges every unmerged block. Unless it is `patient`, or they pile up, it leaves them to a shard that is at it."""
    if not store.merges_blocks:
        return
    out, left = run_lock.folder, set(unmerged.keys(store.folder))
    if store.folder.read(_WAIT) is not None:
        left.add(_WAIT)
    if not (patient or len(left) > BACKLOG or _WAIT in left) and any(locks.holders(out, "merge").values()):
        return
    while left:
        with suppress(locks.InUse), locks.hold(out, lambda message: None, kind="merge", within=run_lock) as lock:
            return _merge_all(store.guarded_by(lock))
        left &= {f"{unmerged.FOLDER}/{file}" for file in store.folder.names(unmerged.FOLDER)}


def _batches(cell: CellStore, keys: list[str]) -> Iterator[list[str]]:
    """As many blocks at a time as fit in memory."""
    batch: list[str] = []
    elements = 0
    for key in sorted(keys, key=lambda key: unmerged.position(key)[1].start):
        if elements >= ELEMENTS_AT_ONCE:
            yield batch
            batch, elements = [], 0
        batch.append(key)
        elements += sum(math.prod(cell.shape(name, unmerged.position(key)[1])) for name in cell.arrays)
    yield batch


def _merge_all(store: Store) -> None:
    folder, chunks, files = store.folder, store.unmerged(), logs.Logs(store.folder)

    def merge_chunk(chunk: Chunk) -> None:
        cell, keys = store.cell_store(chunk[0]), chunks[chunk]
        span = cell.chunk_span(chunk[1])
        for batch in _batches(cell, keys):
            if blocks := unmerged.load(cell, batch, cell.arrays):
                cell.write(blocks)
        files.merge(cell.number, span.start, [unmerged.position(key)[1].start for key in keys])
        folder.remove(keys)

    try:
        if sum(map(len, chunks.values())) > BACKLOG:
            folder.write(_WAIT, b"Workers wait while this file exists.")
        for _ in folder.map(merge_chunk, chunks):
            pass
    finally:
        folder.remove([_WAIT])
