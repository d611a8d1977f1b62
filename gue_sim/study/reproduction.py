"""Computes a few stored replications again, to see whether the user's code still gives the same numbers.

No checksum can see a data file, an R script or an installed library, but their effects show here.
"""

import math
import os
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from gue_sim.core import watch
from gue_sim.core.arrays import Array, Index, Mask
from gue_sim.core.call_note import TIMEOUT, Subject
from gue_sim.core.calls import CallLog, logging_to
from gue_sim.core.manifest import DONE, CellIndex
from gue_sim.runner.cell import Cell
from gue_sim.runner.failures import Failure, simulate_isolating_failures
from gue_sim.store import receipt, unmerged
from gue_sim.store.folder import Folder
from gue_sim.store.root import Store
from gue_sim.store.survey import Statuses
from gue_sim.study.cells import CellSpec, estimand_positions
from gue_sim.user import randomness

SHARE = 0.02
"""A cell is checked on this share of the replications that the run adds to it."""
FEWEST, MOST = 2, 200
MOST_CHUNKS = 10
THOROUGH = 20
"""The replications that are checked in every cell once any cell is known to differ."""
REPEATS = 3
"""A field counts as reproducible if this many computations of it agree."""

_DERIVED = ("covered", "rejected", "width", "capped", "at_floor", "at_cap")
"""These follow from other fields, and rounding could flip them. They are compared only if `keep` drops such fields."""
_OF_ALL_STEPS = ("always_covered", "ever_rejected")
_NAMES_OF_COSTS = re.compile(r"time|second|elapsed|duration|memory|(^|_)(d?t|ms|secs?|cpu|wall|clock)($|_)", re.I)
Within = tuple[int, range] | None
"""The position of a level and the replications to which a check is confined, as in one run of a search."""


def count_for(added: int) -> int:
    """Return how many replications to check in a cell to which a run adds so many."""
    return min(max(math.floor(SHARE * added), FEWEST), MOST)


def is_random(spec: CellSpec, sizes: list[int]) -> bool:
    """Whether a cell's code draws random numbers that we do not seed."""
    return any(note.startswith(randomness.NOTE_START) for note in spec.notes(sizes))


@dataclass
class _Stored:
    """Some finished replications of a cell, at one size and one level."""

    replications: Index
    size: int
    alpha: float
    values: dict[str, Array]
    """Each field, shaped (replications, entries of a vector or 1)."""
    spreads: dict[str, Callable[[], float]]
    """For each field, a function that returns how much it varies between replications. Most checks never ask."""
    watched: list[str]
    """The fields that show whether the code gives the same numbers each time. They include any that are not kept."""

    def to_json(self) -> dict[str, Any]:
        values = {name: x.tolist() for name, x in self.values.items()}
        spreads = {name: spread() for name, spread in self.spreads.items()}
        return vars(self) | {"replications": self.replications.tolist(), "values": values, "spreads": spreads}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "_Stored":
        values = {name: np.array(x) for name, x in saved["values"].items()}
        spreads: dict[str, Any] = {name: partial(float, spread) for name, spread in saved["spreads"].items()}
        return cls(np.array(saved["replications"]), saved["size"], saved["alpha"], values, spreads, saved["watched"])


class Reproducer:
    """Checks cells of one store. Cells that are checked one after another share their data and their calls."""

    def __init__(self, store: Store, out: Folder | None = None) -> None:
        """If `out` has a valid receipt, the samples in it are not read from the store."""
        self._out = out
        self._store, self._unmerged = store.caching(), store.started()
        self.statuses = Statuses(store, self._unmerged)
        self._chunks: dict[int, list[tuple[CellIndex, int]]] = {}
        for index, chunk in sorted(self._unmerged):
            self._chunks.setdefault(store.manifest.cells[index].number, []).append((index, chunk))
        self._log = CallLog()
        self._generator: object = None

    @cached_property
    def _saved_samples(self) -> dict[str, Any]:
        saved = receipt.load(self._out) if self._out else None
        return saved.samples if saved else {}

    def samples_for_rerun(self, specs: dict[CellIndex, CellSpec]) -> dict[str, Any]:
        """Return, for a receipt, the stored replications that a run which adds nothing checks in these cells."""
        manifest = self._store.manifest

        def sample(index: CellIndex) -> tuple[str, Any]:
            spec, count = specs[index], THOROUGH if is_random(specs[index], manifest.sizes) else count_for(0)
            which = manifest.cells[index].number, spec.built, spec.size, count, None
            stored = self._read(*which)
            return self._key(*which), stored and stored.to_json()

        return dict(self._store.folder.map(sample, sorted(specs)))

    def _key(self, number: int, cell: Cell, size: int | None, count: int, within: Within) -> str:
        """Return a checksum of everything, apart from the store, that decides what `_read` returns."""
        positions = estimand_positions(self._store.manifest, cell)
        names = [output.name for output in cell.outputs]
        return receipt.checksum([number, size, count, repr(within), names, positions is None or positions.tolist()])

    def has_results(self, number: int) -> bool:
        """Whether any replication of a cell has been run. A chunk may also have been started by other cells."""
        store, chunks = self._store, self._chunks.get(number, [])
        if store.shares_chunks and not self._saved_samples:  # Only a complete store has a receipt.
            return any(self.statuses.of(store.cell_store(index), chunk).any() for index, chunk in chunks)
        return bool(chunks)

    def difference(
        self, number: int, cell: Cell, size: int | None, count: int, random: bool, within: Within = None
    ) -> str | None:
        """Return how the cell with this number differs from what is stored, if it does.

        `random` says that the code draws numbers that we do not seed. Then a field must differ every time to count.
        """
        which = number, cell, size, max(count, THOROUGH) if random else count, within
        saved = self._saved_samples and self._saved_samples.get(self._key(*which))
        stored = _Stored.from_json(saved) if saved else self._read(*which)
        if stored is None:
            return None
        if cell.scenario.generator is not self._generator:
            self._log, self._generator = CallLog(), cell.scenario.generator
        watch.current().turn_to(Subject("the check of the stored results"), cell.procedure.functions)
        now, errors = _computed(cell, stored, self._log)
        differing = {name: ~_same(now[name], values, stored.spreads[name]) for name, values in stored.values.items()}
        if not any(where.any() for where in differing.values()):
            return None
        unsteady, spreads = set[str](), _spreads(now) | stored.spreads
        for again, _ in (_computed(cell, stored, CallLog()) for _ in range(REPEATS - 1)):
            unsteady |= {
                name for name in now if not _same(again.get(name, np.array(np.nan)), now[name], spreads[name]).all()
            }
        extras = {output.name for output in cell.outputs if output.extra}
        unsteady |= {*_OF_ALL_STEPS, *_DERIVED} if random or unsteady - extras else set()
        unsteady |= {name for name in extras & now.keys() if _describes_the_machine(name, now[name])}
        for name, where in differing.items():
            if name not in unsteady and (where.any(axis=1).all() if random else where.any()):
                row, entry = map(int, np.unravel_index(where.argmax(), where.shape))
                gives = f"fails with {errors[row]}" if row in errors else f"gives {now[name][row, entry]:.8g}"
                was = f"{name}={stored.values[name][row, entry]:.8g}"
                return f"replication {stored.replications[row]} was stored with {was}, and now {gives}"
        return None

    def _read(self, number: int, cell: Cell, size: int | None, count: int, within: Within) -> _Stored | None:
        """Read finished replications that are spread from the cell's first chunk to its last."""
        manifest, chunks = self._store.manifest, self._chunks.get(number, [])
        finals = [output.name for output in cell.outputs if not output.is_path]
        compared = watched = [name for name in finals if name not in _DERIVED]
        if manifest.keep and not {*watched} <= manifest.variables.keys():
            compared = finals
        numbers, found = [], defaultdict(list)
        where: Any = None
        positions = estimand_positions(manifest, cell)
        if within:
            first, last = (within[1][end] // self._store.chunk for end in (0, -1))
            chunks = [(index, chunk) for index, chunk in chunks if first <= chunk <= last]
        for index, chunk in (chunks[i] for i in _spaced(len(chunks), min(max(count, 4), MOST_CHUNKS))):
            cell_store = self._store.cell_store(index)
            names = [name for name in compared if name in cell_store.arrays]
            blocks = unmerged.load(cell_store, self._unmerged[index, chunk], names)
            span, done = cell_store.chunk_span(chunk), self.statuses.of(cell_store, chunk) == DONE
            if within:
                done = done & (np.arange(done.shape[1]) == within[0])[:, None] & np.isin(span, within[1])
            if done.any():
                where = where or np.unravel_index(done.sum(axis=-1).argmax(), done.shape[:2])
                numbers.append(span.start + np.flatnonzero(done[where]))
                for name in names:
                    values = cell_store.read(name, span, blocks)[where][done[where]]
                    values = values if positions is None or values.ndim == 1 else values[:, positions]
                    found[name].append(values.reshape(len(values), -1))
        if where is None:
            return None
        replications = np.concatenate(numbers)
        fields = {name: np.concatenate(x).astype(float) for name, x in found.items()}
        rows = _spaced(len(replications), count)
        for name in fields.keys() & {"covered", "rejected"}:  # a change is far likelier to flip the rarer outcome
            rarer = min((np.flatnonzero((fields[name] == outcome).any(axis=1)) for outcome in (0, 1)), key=len)
            rows = np.union1d(rows, rarer[_spaced(len(rarer), count)])
        return _Stored(
            replications[rows],
            size or manifest.sizes[where[0]],
            manifest.labels["alpha"][where[1]],
            {name: x[rows] for name, x in fields.items()},
            _spreads(fields),
            [*watched, *fields],
        )


def _spaced(length: int, count: int) -> Index:
    """Return up to `count` positions from the first to the last."""
    return np.unique(np.linspace(0, length - 1, min(count, length)).round().astype(int))


def _computed(cell: Cell, stored: _Stored, log: CallLog) -> tuple[dict[str, Array], dict[int, str]]:
    """Return the fields as the code gives them now, and the error of each row that fails."""
    values = {name: np.full(x.shape, np.nan) for name, x in stored.values.items()}
    errors, sizes = dict[int, str](), np.array([stored.size])
    with logging_to(log):
        for rows in _batches(cell, stored):
            work = cell, stored.replications[rows], sizes, np.array([stored.alpha])
            for attempt in simulate_isolating_failures(*work):
                if isinstance(attempt.outcome, Failure):
                    if attempt.outcome.error.startswith(f"{TIMEOUT}: "):  # which is no sign of other numbers
                        for name, kept in stored.values.items():
                            values[name][rows[attempt.rows]] = kept[rows[attempt.rows]]
                    errors |= dict.fromkeys(rows[attempt.rows].tolist(), attempt.outcome.error)
                    continue
                for name in attempt.outcome[0].keys() & stored.watched:
                    found = attempt.outcome[0][name][:, 0, 0].reshape(len(attempt.rows), -1)
                    if name not in values:
                        values[name] = np.full((len(stored.replications), found.shape[1]), np.nan)
                    values[name][rows[attempt.rows]] = found
            if len(rows) < len(stored.replications):  # the data are too large to keep for the next cell
                log.forget_results()
    return values, errors


def _batches(cell: Cell, stored: _Stored) -> Iterator[Index]:
    rows, at_once = np.arange(len(stored.replications)), cell.scenario.generator.replications_at_once(stored.size, 1)
    return (rows[start : start + at_once] for start in range(0, len(rows), at_once))


def _spreads(fields: dict[str, Array]) -> dict[str, Callable[[], float]]:
    return {name: partial(_spread, values) for name, values in fields.items()}


def _spread(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(np.abs(finite - np.median(finite)))) if len(finite) else 0.0


def _same(now: Array, stored: Array, find_spread: Callable[[], float]) -> Mask:
    """Whether numbers agree as well as two processors would make them, an optimiser's last steps included.

    The allowance is 6 digits of the value, but at most a hundredth of the spread, which matters for data far from 0.
    """
    if (equal := np.equal(now, stored)).all():
        return equal
    size, spread = np.abs(np.nan_to_num(stored, posinf=0, neginf=0)), find_spread()
    allowance = 1e-5 * spread + np.minimum(1e-6 * size, 1e-2 * spread or np.inf) + 1e-14 * size
    with np.errstate(invalid="ignore"):
        return equal | (np.abs(now - stored) <= allowance) | (np.isnan(now) & np.isnan(stored))


def _describes_the_machine(name: str, values: Array) -> bool:
    """Whether an extra is a time, a process id or pure rounding error. Repeating a call does not always show that."""
    is_now = any((np.abs(values / (time.time() * unit) - 1) < 1e-4).all() for unit in (1, 1e3, 1e6, 1e9))
    return bool(_NAMES_OF_COSTS.search(name) or is_now or (values == os.getpid()).all() or (abs(values) < 1e-12).all())
