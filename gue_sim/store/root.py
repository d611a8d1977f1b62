"""A whole store: loading it, planning its extension, and producing its metadata.

The root file holds all of the metadata, so a change to the store takes effect at the moment that file is replaced.
"""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gue_sim.compat.borrowed_estimates import estimate_source
from gue_sim.core.file_names import stored_names
from gue_sim.core.manifest import CONDITION, CellIndex, Manifest
from gue_sim.core.outputs import Axis, Output
from gue_sim.errors import BadInput
from gue_sim.store import derived, layout, logs, unmerged
from gue_sim.store.axes import check_axes
from gue_sim.store.blocks import CellStore, requested_mask
from gue_sim.store.chunk_store import ChunkStore
from gue_sim.store.chunks import ArraySpec
from gue_sim.store.folder import Folder
from gue_sim.store.lock import Lock

FORMAT_VERSION = 4
NAME = "results.zarr"
ROOT = "zarr.json"
_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}
DISCARDED_ROOT = json.dumps({**_GROUP, "attributes": {"discarded": True}}).encode()
"""The root file while a store is being emptied, so that a half-deleted store is never read as results."""

ChunkId = tuple[CellIndex, int]
"""A cell's part of a chunk, identified by the cell's index and by the chunk's number along the replications."""


@dataclass(frozen=True)
class Store:
    """The description of a store, which is either loaded from its folder or planned and not yet written."""

    folder: Folder
    manifest: Manifest
    arrays: dict[str, ArraySpec]
    """The arrays of results by variable, including `status`."""
    block: int
    """The number of replications in a block."""
    derived_key_encodings: dict[str, str]
    """The key encoding of each array that is derived from the manifest, such as a coordinate."""
    renamed: dict[str, str]
    """The portable name of each array whose own name some file system could not hold. Its dimension has it too."""
    root: bytes | None = field(default=None, compare=False, repr=False)
    """The content of the root file that this store was loaded from. It is None for a store that is only planned."""
    load_file: Callable[[ArraySpec, str], np.ndarray | None] | None = field(default=None, compare=False, repr=False)
    """The function through which cells read their files, if `caching` has set one."""

    @classmethod
    def load(cls, out: Folder) -> "Store | None":
        """Load the store in `out`, or return None if there is none. `out` may also be results.zarr itself."""
        folder = out if out.url.endswith(f"/{NAME}") else out / NAME
        content = folder.read(ROOT)
        if content == DISCARDED_ROOT or (content is None and not folder.names("status")):
            return None
        try:
            root = json.loads(content or folder.read(ROOT) or b"")  # Another shard may just have made it.
            version = root["attributes"]["format_version"]
            if version > FORMAT_VERSION:
                raise BadInput(f"{folder.url} has format {version}, which needs a newer gue_sim. Upgrade it.")
            return cls._from_root(folder, root, content)
        except BadInput:
            raise
        except (ValueError, LookupError, TypeError):
            raise BadInput(
                f"{folder.url} is not a gue_sim store, or its {ROOT} is lost or damaged. "
                "Choose another out, or start afresh there with overwrite=true."
            ) from None

    @classmethod
    def _from_root(cls, folder: Folder, root: dict[str, Any], content: bytes | None) -> "Store":
        stored, details, code, extras, vectors = (
            json.loads(root["attributes"].get(x, "[]")) for x in ("manifest", "details", "code", "extras", "vectors")
        )
        manifest, results, key_encodings = Manifest.from_json(stored, details + code), {}, {}
        manifest.add_sources(json.loads(root["attributes"].get("sources", "[]")))
        manifest.keep = json.loads(root["attributes"].get("keep", "null"))
        renamed = json.loads(root["attributes"].get("stored_names", "{}"))
        given_names = {stored_name: name for name, stored_name in renamed.items()}
        for stored_name, metadata in root["consolidated_metadata"]["metadata"].items():
            name = given_names.get(stored_name, stored_name)
            spec = ArraySpec.from_json(stored_name, metadata, given_names)
            if "replication" not in spec.dims:
                key_encodings[name] = spec.key_encoding
                continue
            is_path = spec.dims[-1] != "replication" and name not in vectors
            if not is_path and not manifest.has_sizes:
                spec = spec.with_unit_axis(len(manifest.cell_dims))
            results[name] = replace(spec, is_path=is_path)
            if name != "status":
                axes = tuple(
                    Axis(dim, None if dim in (manifest.trailing if is_path else manifest.labels) else length)
                    for dim, length in [*zip(spec.dims, spec.shape, strict=True)][spec.dims.index("replication") + 1 :]
                )
                meaning = metadata["attributes"]["description"]
                manifest.variables[name] = Output(name, meaning, axes, is_path, spec.dtype, name in extras)
        block = json.loads(root["attributes"].get("block", "null")) or results["status"].replications_per_file
        return cls(folder, manifest, results, block, key_encodings, renamed, content)

    @classmethod
    def require(cls, out: Folder) -> "Store":
        """Load the store in `out`, or raise BadInput if there is none."""
        try:
            store = cls.load(out)
        except OSError as error:
            raise BadInput(f"{out.url} cannot be read: {error.strerror or error}.") from None
        if store is None:
            raise BadInput(f"There are no results in {out.url}. Name the folder that holds {NAME}.")
        return store

    @classmethod
    def planned(cls, out: Folder, manifest: Manifest, block: int | None, old: "Store | None") -> "Store":
        """Return the store that would hold this manifest, as a change to `old` if there is one.

        Nothing is written. `block` is the user's setting, or None for the default length.
        """
        derived_arrays, key_encodings = derived.derived_arrays(manifest), {}
        existing = {name: spec.name for name, spec in old.all_arrays.items()} if old else {}
        given = ["status", *manifest.variables, *derived_arrays]
        names = stored_names(given, existing, reserved=[ROOT, logs.FOLDER, unmerged.FOLDER])
        names = {name: names[name] for name in given}
        check_axes(manifest, [spec for spec, _ in derived_arrays.values()], {*names, *names.values()})
        if old is None:
            arrays, block = layout.for_new_store(manifest, block)
        else:
            old_layout = layout.Layout(old.arrays, old.block)
            arrays, block = layout.for_extended_store(manifest, block, old_layout, old.manifest)
            for name, (spec, values) in derived_arrays.items():
                before, old_values = old.derived_arrays.get(name, (spec, None))
                is_alike = replace(before, name=name, key_encoding=spec.key_encoding) == spec
                can_stay = old_values is None or (is_alike and spec.encode(old_values) == spec.encode(values))
                key_encodings[name] = before.key_encoding if can_stay else before.other_key_encoding
        arrays = {name: replace(spec, name=names[name]) for name, spec in arrays.items()}
        renamed = {name: stored_name for name, stored_name in sorted(names.items()) if stored_name != name}
        return cls(old.folder if old else out / NAME, manifest, arrays, block, key_encodings, renamed)

    def guarded_by(self, lock: Lock) -> "Store":
        """Return this store with a folder that raises RunError on any change once the lock is lost."""
        return replace(self, folder=lock.guard(self.folder))

    def caching(self) -> "Store":
        """Return this store for reading cell after cell, while nothing writes to it.

        If cells share files, it remembers the values in the files that were read last.
        """
        load = lru_cache(maxsize=64)(lambda spec, key: spec.decode(self.folder.read(key)))
        return replace(self, load_file=load) if self.shares_chunks else self

    @cached_property
    def derived_arrays(self) -> dict[str, tuple[ArraySpec, np.ndarray]]:
        """The metadata and the values of each array that is derived from the manifest."""
        found = {}
        for name, (spec, values) in derived.derived_arrays(self.manifest).items():
            key_encoding = self.derived_key_encodings.get(name, spec.key_encoding)
            found[name] = replace(spec, name=self.renamed.get(name, name), key_encoding=key_encoding), values
        return found

    @property
    def all_arrays(self) -> dict[str, ArraySpec]:
        """The metadata of every array: those of results, and those that are derived from the manifest."""
        return {**self.arrays, **{name: spec for name, (spec, _) in self.derived_arrays.items()}}

    @property
    def chunk(self) -> int:
        """The number of replications in a chunk."""
        return self.arrays["status"].replications_per_file

    @property
    def merges_blocks(self) -> bool:
        """Whether a chunk holds several blocks, so that workers save their blocks to be merged later."""
        return self.arrays["status"].holds_several(self.block)

    @property
    def shares_chunks(self) -> bool:
        """Whether a chunk holds several cells."""
        return self.arrays["status"].is_shared

    @cached_property
    def indexes(self) -> dict[int, CellIndex]:
        """The index of each cell by its number."""
        return {entry.number: index for index, entry in self.manifest.cells.items()}

    @cached_property
    def cells_by_position(self) -> dict[tuple[int, ...], list[CellIndex]]:
        """The cells that share files, by the position of those files along the dimensions that pick a cell."""
        found = defaultdict(list)
        for index in sorted(self.manifest.cells):
            found[self.arrays["status"].cell_position(index)].append(index)
        return dict(found)

    @property
    def format_version(self) -> int:
        """The oldest format that can hold this store. docs/store.md lists the formats."""
        if self.manifest.keep is not None or self.shares_chunks or self.manifest.question:
            return 4
        dtypes = {output.dtype for output in self.manifest.variables.values()}
        if self.renamed or self.manifest.vectors or self.manifest.added_axes or dtypes - {"float64"}:
            return 3
        # Earlier releases would derive a second truth, or give a new cell the number of an existing one.
        if "truth" in self.manifest.variables or self.manifest.next_number > len(self.manifest.cells):
            return 3
        return 2 if self.merges_blocks or not self.manifest.has_sizes or CONDITION in self.manifest.sweep else 1

    def cell_store(self, index: CellIndex) -> CellStore:
        entry, sizes = self.manifest.cells[index], self.manifest.sizes
        arrays = {name: self.arrays[name] for name in ("status", *self.manifest.variables_of(entry))}
        largest, paths = sizes.index(max(sizes)), self.manifest.paths["replications"]
        return CellStore(self.folder, index, entry.number, arrays, self.block, largest, paths, self.load_file)

    def chunk_store(self, index: CellIndex, number: int) -> ChunkStore:
        """Return the chunk with this number along the replications that holds this cell."""
        sharing = self.cells_by_position[self.arrays["status"].cell_position(index)]
        return ChunkStore([*map(self.cell_store, sharing)], number)

    def chunk_stores(self, parts: Mapping[ChunkId, list[str]]) -> Iterator[tuple[ChunkStore, list[str]]]:
        """Yield each chunk that holds any of these parts once, with the keys that those parts map to."""
        found: dict[tuple[tuple[int, ...], int], list[str]] = defaultdict(list)
        for (index, number), keys in parts.items():
            found[self.arrays["status"].cell_position(index), number] += keys
        for (position, number), keys in sorted(found.items()):
            yield self.chunk_store(self.cells_by_position[position][0], number), keys

    def unmerged(self) -> dict[ChunkId, list[str]]:
        """Return the keys of the blocks that are waiting to be merged, grouped by their chunk."""
        indexes, found = self.indexes, defaultdict(list)
        for key in unmerged.keys(self.folder) if self.merges_blocks else ():
            number, span = unmerged.parse_key(key)
            if number in indexes:  # A run may have added cells since this store was loaded.
                found[indexes[number], span.start // self.chunk].append(key)
        return dict(found)

    def started(self) -> dict[ChunkId, list[str]]:
        """Return each cell's part of every chunk that has any results, with the keys of its unmerged blocks."""
        found, status = self.unmerged(), self.arrays["status"]
        for file in self.folder.names("status"):
            if position := status.position(file):
                for index in self.cells_by_position.get(position[: status.cell_ndim], ()):
                    found.setdefault((index, position[-1]), [])
        return {chunk: keys for chunk, keys in found.items() if chunk[1] * self.chunk < status.shape[-1]}

    def file_count(self) -> int:
        """Count the files and folders that the finished store will have, apart from its logs."""
        metadata = self.metadata_files()
        count = 1 + len(metadata) + len({key.partition("/")[0] for key in metadata if "/" in key})
        alike: dict[str, list[list[CellIndex]]] = defaultdict(list)
        for sharing in self.cells_by_position.values():
            entries = (self.manifest.cells[index] for index in sharing)
            alike[repr([(entry.variables, entry.requests) for entry in entries])].append(sharing)
        for first, *others in alike.values():
            planned = {index: self.manifest.planned(self.manifest.cells[index].requests) for index in first}
            for number in range(math.ceil(max(counts.max() for counts in planned.values()) / self.chunk)):
                chunk = self.chunk_store(first[0], number)
                asked = chunk.blank("status", chunk.span)
                for cell in chunk.cells:
                    asked[cell.slot] = requested_mask(planned[cell.index], chunk.span)
                count += (1 + len(others)) * sum(len(chunk.keys(name, chunk.span, asked)) for name in chunk.arrays)
        return count

    def attributes(self) -> dict[str, Any]:
        """Return the store's attributes.

        Structured values are JSON strings, so that xarray can save the Dataset in any of its file formats.
        """
        manifest, entries = self.manifest, self.manifest.cells.values()
        structured = {
            "config": manifest.config,
            "sweep": manifest.sweep,
            "commands": manifest.commands,
            "versions": manifest.versions,
            "engines": sorted({entry.engine for entry in entries}),
            "extents": sorted({entry.extent for entry in entries}),
            "notes": [
                {"cell": manifest.name(index), "text": note}
                for index, entry in manifest.cells.items()
                for note in [*entry.notes, *filter(None, [entry.doubt])]
            ],
            "left_out": [{"cell": manifest.name(index), "text": why} for index, why in manifest.left_out.items()],
            "extras": [name for name, variable in manifest.variables.items() if variable.extra],
            "borrowed_estimates": [
                {"cell": manifest.name(index), "text": source}
                for index, entry in manifest.cells.items()
                if (source := estimate_source(entry))
            ],
            "manifest": manifest.to_json(),
            "details": manifest.details(),
            **({"code": code} if (code := manifest.code_details()) else {}),
            **({"sources": sources} if (sources := manifest.sources()) else {}),
            **({"keep": manifest.keep, "not_kept": manifest.not_kept} if manifest.keep is not None else {}),
            **({"question": manifest.question} if manifest.question else {}),
            **({"block": self.block} if self.merges_blocks else {}),
            **({"vectors": [output.name for output in manifest.vectors]} if manifest.vectors else {}),
            **({"axes": manifest.added_axes} if manifest.added_axes else {}),
            **({"stored_names": self.renamed} if self.renamed else {}),
        }
        factors = [self.renamed.get(name, name) for name in manifest.further_coordinates()]
        return {
            "format_version": self.format_version,
            **({"coordinates": " ".join(factors)} if factors else {}),
            **{name: json.dumps(value) for name, value in structured.items()},
        }

    def metadata_files(self) -> dict[str, bytes]:
        """Return the content, by key, of every file that the manifest and the layout determine.

        These are the derived arrays, the root file, and each folder's own copy of its metadata.
        """
        arrays = {
            spec.name: spec.to_json(derived.description(self.manifest, name), self.renamed)
            for name, spec in self.all_arrays.items()
        }
        inline = {"kind": "inline", "must_understand": False, "metadata": arrays}
        return {
            **{spec.key((0,) * len(spec.dims)): spec.encode(values) for spec, values in self.derived_arrays.values()},
            ROOT: json.dumps({**_GROUP, "attributes": self.attributes(), "consolidated_metadata": inline}).encode(),
            **{f"{name}/{ROOT}": json.dumps(metadata).encode() for name, metadata in arrays.items()},
            **{f"{name}/{ROOT}": json.dumps(_GROUP).encode() for name in self.non_array_folders},
        }

    @property
    def non_array_folders(self) -> list[str]:
        """The store's folders that are not arrays. They are marked as Zarr groups, or zarr would warn about them."""
        return [logs.FOLDER, *[unmerged.FOLDER] * self.merges_blocks]

    def stale_files(self) -> dict[str, bytes]:
        """Return those of the `metadata_files` that are missing from the folder or have other content there."""
        files = self.metadata_files()
        stored = self.folder.map(self.folder.read, files)
        return {key: content for (key, content), old in zip(files.items(), stored, strict=True) if old != content}
