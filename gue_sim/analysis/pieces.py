"""Reading results in pieces of bounded size, so that they need not fit in memory.

The cells are divided into tiles, and each tile's replications into pieces. A piece consists of whole stored chunks.
"""

import itertools
import math
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis.cells import bounds_widths, cell_records, per_cell
from gue_sim.analysis.direct_reading import without_dask
from gue_sim.analysis.layout import Array, attribute, is_from_frame, not_kept, outer_dims
from gue_sim.analysis.modified import INDICATORS, check_codes, consistent_results, is_original, not_replications
from gue_sim.core import outputs
from gue_sim.core.manifest import DONE, FAILED
from gue_sim.errors import BadInput

MAX_VALUES = 2**18  # the most values of one variable in a piece, unless a single chunk is larger
MAX_JOINT_VALUES = 2**21  # the same, for a piece that must hold several cells because a summary reduces over them
MAX_CHUNKS = 256  # the most stored chunks that a piece gathers across cells

SCHEDULER = "_scheduler"  # an optional attribute that names the Dask scheduler for reading pieces

# The names of variables that the analysis adds to the results. Each has one value for each cell, except that the
# truth may have one for each replication.
TRUTH = "_truth"  # the true value of the coordinate that estimates and ends refer to
VECTOR_TRUTH = "_vector_truth"  # that same true value if the parameter is a vector, and NaN otherwise
BOUNDS_WIDTH = "_span"  # the width of a set that reaches both bounds of the parameter
HAS_COVERAGE = "_judged"  # whether every finished replication with a known truth should have a value of `covered`
HAS_ESTIMAND_AXIS = "_has_axis"  # whether the cell holds several estimands, of which only some may have sets
MAY_BE_ABSENT = "_may_be_absent"  # whether a finished replication with none of MAIN_RESULTS left the estimand out
MEAN_ESTIMATE = "_centre"  # the mean estimate, which is known only after a first pass

KEPT = "_kept"  # false for the replications that a filter excludes
KEPT_IF_ABSENT = "_kept_if_absent"  # the same for an absent estimand, which has no values for a filter to judge

MAIN_RESULTS = (*outputs.MAIN_RESULTS, outputs.HAS_RESULT.name)


def with_cell_facts(ds: xr.Dataset, by_replication: bool = False) -> xr.Dataset:
    """Check the results and prepare them to be read in pieces.

    This adds the variables that are named above, from TRUTH to MAY_BE_ABSENT, where they are known. The results of a
    search are refused, unless the caller takes them `by_replication` and averages nothing.
    """
    if "question" in ds.attrs and not by_replication:
        raise BadInput(
            "These are the results of a search, whose replications come from different conditions, so they cannot be "
            "summarised as a study. answers.csv has its answers, and points.csv has the measure at each point."
        )
    is_covered_stored = is_original(ds, "covered") or not is_original(ds, "status")
    ds = without_dask(consistent_results(ds))
    facts, dropped = {BOUNDS_WIDTH: bounds_widths(ds)}, not_kept(ds)
    is_vector = "truth" in ds and "coordinate" in {*ds["truth"].dims, *ds["truth"].coords}
    if "truth_focus" in ds or ("truth" in ds and not is_vector):
        truth = ds.variables["truth_focus" if "truth_focus" in ds else "truth"]
        facts[TRUTH] = truth if "replication" in truth.dims else truth.compute()
    if TRUTH in facts and "coordinate" in ds.dims and is_vector:
        facts[VECTOR_TRUTH] = facts[TRUTH].where(ds.variables["truth"].compute().count("coordinate") > 1)
    cells = cell_records(ds)
    if cells and is_covered_stored:
        facts[HAS_COVERAGE] = per_cell(ds, ((cell.labels, "covered" in cell.entry.variables) for cell in cells), False)
    if any(cell.has_estimand_axis for cell in cells):
        facts[HAS_ESTIMAND_AXIS] = xr.Variable((), True)
        if "width" in dropped:  # then nothing shows which of the estimands have sets
            facts[HAS_COVERAGE] = xr.Variable((), False)
    if "estimand" in ds.coords and not is_from_frame(ds) and any(name in ds for name in MAIN_RESULTS):
        known = {name for name in MAIN_RESULTS if name in ds or (name in dropped and outputs.HAS_RESULT.name in ds)}
        gives = ((cell.labels, not known.isdisjoint(cell.entry.variables)) for cell in cells)
        facts[MAY_BE_ABSENT] = per_cell(ds, gives, not attribute(ds, "extras", []))
    return ds.assign(facts)


def has_varying_truth(ds: xr.Dataset) -> bool:
    """Whether results that `with_cell_facts` has prepared have a truth for each replication."""
    return TRUTH in ds and "replication" in ds.variables[TRUTH].dims


class ResultPiece:
    """A range of replications of some cells, whose variables are read when they are first used.

    `piece[name]` is an array whose axes are the summary's dimensions, then `replication`, then any others. It is NaN in
    the replications that are not `done`. A finished replication that left its estimand out is `absent`, and not `done`.
    """

    def __init__(self, ds: xr.Dataset, index: dict[str, slice], done: Array | None = None) -> None:
        self.ds, self.index = ds, index
        self.shape = tuple(len(range(ds.sizes[dim])[side]) for dim, side in index.items())
        self.held: dict[str, Array] = {}
        self._unmasked: dict[str, Array] = {}
        if done is None:
            status = self._read("status")
            masks = status == FAILED, np.isnan(status), status == DONE
            self.failed, self.is_masked, done = (np.broadcast_to(mask, self.shape) for mask in masks)
            if self.failed.any() and not done.any() and not is_original(ds, "status"):
                self._check_failures()
            self.absent = self._find_absent(done)
            done = done & ~self.absent if self.absent.any() else done
            if "covered" in ds and done.any() and (lost := self._find_lost(done)).any():
                done = done & ~lost
            self.is_excluded = np.broadcast_to(False, self.shape)
            if KEPT in ds:
                self.is_excluded = (done & ~self._read(KEPT)) | (self.absent & ~self._read(KEPT_IF_ABSENT))
                done, self.absent = done & ~self.is_excluded, self.absent & ~self.is_excluded
        self.done = done

    def __contains__(self, name: str) -> bool:
        return name in self.ds

    def __getitem__(self, name: str) -> Array:
        if name not in self.held:
            self.held[name] = _masked(self.unmasked(name), self.done)
            if name != TRUTH:  # the truth of an absent estimand may still be needed
                del self._unmasked[name]
        return self.held[name]

    def unmasked(self, name: str) -> Array:
        """Return a variable as it is stored, including its values in the replications that are not `done`."""
        if name not in self._unmasked:
            values = self._read(name)
            if "replication" in self.ds.variables[name].dims:
                values = np.broadcast_to(values, self.shape + values.shape[len(self.shape) :])
            self._unmasked[name] = values
        return self._unmasked[name]

    def rereader(self) -> Callable[[], "ResultPiece"]:
        """Return a function that reads this piece again, without keeping its values in memory meanwhile.

        The same replications count as done then, even if a running study has finished more of them.
        """
        ds, index, shape = self.ds, self.index, self.done.shape
        packed = zlib.compress(np.packbits(self.done).tobytes())

        def reread() -> ResultPiece:
            bits = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8), count=math.prod(shape))
            return ResultPiece(ds, index, bits.view(bool).reshape(shape))

        return reread

    def _check_failures(self) -> None:
        """Refuse failed replications that have results: a sum or a product has turned status 1 into 2."""
        for name in ("covered", "estimate", "rejected"):
            if name in self.ds and not np.isnan(self.unmasked(name)[self.failed]).all():
                raise not_replications(f"those that 'status' marks as failed have values of '{name}'")

    def _find_absent(self, finished: Array) -> Array:
        """Return a mask of the finished replications in which the estimand has no result."""
        if MAY_BE_ABSENT not in self.ds:
            return np.broadcast_to(False, self.shape)
        absent = finished & self._read(MAY_BE_ABSENT)
        for name in MAIN_RESULTS:
            if name in self.ds and absent.any():
                absent = np.isnan(self.unmasked(name)) & absent
        return absent

    def _find_lost(self, done: Array) -> Array:
        """Return a mask of the replications that should have `covered` but lack it, as when a file has been lost.

        Plain xarray reads a lost file as NaN. Without a manifest, a cell is expected to have `covered` if any of its
        replications has it.
        """
        if HAS_COVERAGE in self.ds and not (is_expected := self._read(HAS_COVERAGE)).any():
            return is_expected
        missing = np.isnan(self.unmasked("covered"))
        lost = missing & done & (is_expected if HAS_COVERAGE in self.ds else ~missing.all(axis=-1, keepdims=True))
        for name in (TRUTH, "width") if HAS_ESTIMAND_AXIS in self.ds else (TRUTH,):
            if name in self.ds and lost.any():
                lost &= ~np.isnan(self.unmasked(name))
        return lost

    def _read(self, name: str) -> Array:
        """Read this piece of a variable.

        It is loaded before it is transposed, as transposing lazily would read it all.
        """
        variable = self.ds.variables[name].isel(self.index, missing_dims="ignore")
        variable = variable.compute(scheduler=self.ds.attrs.get(SCHEDULER))
        values = variable.set_dims([*self.index, *(dim for dim in variable.dims if dim not in self.index)]).values
        if name == "status" or name in INDICATORS:
            check_codes(name, values, largest=FAILED if name == "status" else 1)
        if name in ("status", HAS_COVERAGE, MAY_BE_ABSENT, KEPT, KEPT_IF_ABSENT):
            return values
        return values.astype(float, copy=False) if values.dtype.kind in "biuf" else values.astype(object)


@dataclass(frozen=True)
class Tile:
    """A rectangular group of cells, sample sizes and levels, whose replications are read `length` at a time."""

    box: dict[str, slice]
    length: int

    @property
    def where(self) -> tuple[slice, ...]:
        return tuple(self.box.values())

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.where)

    def pieces(self, ds: xr.Dataset) -> Iterator[ResultPiece]:
        return (ResultPiece(ds, index) for index in self.indexes(ds))

    def indexes(self, ds: xr.Dataset) -> Iterator[dict[str, slice]]:
        """Yield the index of each piece."""
        for start in range(0, ds.sizes["replication"], self.length):
            yield {**self.box, "replication": slice(start, start + self.length)}


def outer_shape(ds: xr.Dataset) -> tuple[int, ...]:
    return tuple(ds.sizes[dim] for dim in outer_dims(ds))


def tiles(ds: xr.Dataset, like: str = "status", whole: Collection[str] = ()) -> Iterator[Tile]:
    """Divide the summary's dimensions into tiles that line up with the stored chunks of the variable `like`.

    Every tile spans the dimensions in `whole`.
    """
    if like == "status" and "estimand" in ds.dims:  # `status` is not stored along an axis of estimands
        like = next((name for name in MAIN_RESULTS if name in ds), like)
    variable, dims = ds.variables[like], [*outer_dims(ds), "replication"]
    chunks: dict[Any, int] = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
    chunks = chunks or variable.encoding.get("preferred_chunks", {})
    extent = {dim: max(1, min(chunks.get(dim, 1), ds.sizes[dim])) for dim in dims}
    inner = math.prod(size for dim, size in variable.sizes.items() if dim not in dims)
    if whole:
        most = max(MAX_JOINT_VALUES, math.prod(extent.values()))
        extent |= {dim: ds.sizes[dim] for dim in whole}
        extent["replication"] = math.ceil(extent["replication"] / math.ceil(math.prod(extent.values()) / most))

    gathered = 1
    for dim in reversed(dims):
        room = MAX_VALUES // (inner * math.prod(extent.values()))
        if chunks and dim != "replication":
            room = min(room, MAX_CHUNKS // gathered)
        factor = max(1, min(room, math.ceil(ds.sizes[dim] / extent[dim])))
        extent[dim] *= factor
        gathered *= factor

    length = extent.pop("replication")
    cuts = [
        [slice(i, min(i + step, ds.sizes[dim])) for i in range(0, ds.sizes[dim], step)] for dim, step in extent.items()
    ]
    for box in itertools.product(*cuts):
        yield Tile(dict(zip(extent, box, strict=True)), length)


def _masked(values: Array, done: Array) -> Array:
    if done.all():
        return values
    return np.where(np.expand_dims(done, tuple(range(done.ndim, values.ndim))), values, np.nan)
