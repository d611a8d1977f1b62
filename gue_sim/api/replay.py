"""Runs one stored replication again, in this process, and prints its data, its results and any traceback."""

import sys
import traceback
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from gue_sim.config.parts import CHECKSUMS
from gue_sim.core.manifest import DONE, CellIndex, Manifest, cell_name, text
from gue_sim.core.outputs import ESTIMAND
from gue_sim.core.records import flatten
from gue_sim.errors import BadInput, Unsuitable, unknown
from gue_sim.runner.simulation import simulate_cell
from gue_sim.store import unmerged
from gue_sim.store.root import Store
from gue_sim.study.cells import CellSpec
from gue_sim.study.point_cells import PointCells, PointRun
from gue_sim.study.question_checks import check_same_question
from gue_sim.study.run import laid_out_like
from gue_sim.study.searching import stored_searches
from gue_sim.study.stored_cells import StoredCells
from gue_sim.study.study import Study, condition_key

NOT_SHOWN = ("always_covered", "ever_rejected", "width", "capped", "at_floor", "at_cap")
MOST_CELLS = 12
MOST_ESTIMANDS = 20


def replay_study(study: Study, which: Any) -> None:
    """Replay with the study's own functions. `which` is the `replay` argument of `gue_sim.run`."""
    given = dict(which) if isinstance(which, Mapping) else {"replication": which}
    store = Store.require(study.out)
    stored = StoredCells(store.manifest, laid_out_like(study, store.manifest))
    check_same_question(store.manifest, study.cells[0].settings, study.dimensions)
    own = {condition_key(spec.labels): spec for spec in study.cells}

    def spec_of(index: CellIndex, run: PointRun | None) -> CellSpec:
        labels = (store.manifest.labels[dim][i] for dim, i in zip(store.manifest.cell_dims, index, strict=True))
        if run and (spec := own.get(condition_key(tuple(labels)))):
            return PointCells(study.spec, study.memo).for_run(spec, store.manifest, index, run)
        if spec := stored.get(index):
            return spec
        name = cell_name(store.manifest.name(index))
        raise BadInput(f"The cell {name} was made with other functions or settings than this call has.")

    replay_cells(store, {str(key): text(value) for key, value in given.items()}, spec_of)


def replay_cells(
    store: Store, given: dict[str, str], spec_of: Callable[[CellIndex, PointRun | None], CellSpec]
) -> bool:
    """Print one replication of each cell that fits what is `given`. Return whether none of them raised."""
    debug, number = given.pop("pdb", "false").lower() == "true", given.pop("replication", "")
    if not number.isdecimal() or int(number) >= store.manifest.replications:
        raise BadInput(f"Give replication=NUMBER, from 0 to {store.manifest.replications - 1}.")
    chosen = _positions(store, given)
    places = [
        p for p in store.manifest.cells if all(i in chosen[d] for d, i in zip(store.manifest.cell_dims, p, strict=True))
    ]
    if not 0 < len(places) <= MOST_CELLS:
        dims = ", ".join(f"{dim}=..." for dim in store.manifest.cell_dims)
        raise BadInput(f"{len(places):,} cells match. Choose from 1 to {MOST_CELLS} with {dims}")
    runs = _runs_with(store, places, chosen["alpha"], int(number))
    specs = [(place, run, spec_of(place, run)) for place, run in runs]

    succeeded = True
    for place, run, spec in specs:
        print(f"{cell_name(store.manifest.name(place) | (run.point if run else {}))} replication={number}")
        try:
            _show(store, place, spec, int(number), chosen | ({"alpha": [run.level]} if run else {}))
        except Exception:
            sys.stdout.flush()
            traceback.print_exc()
            succeeded = False
            if debug:
                import pdb

                pdb.post_mortem()
        print()
    return succeeded


def _runs_with(
    store: Store, places: list[CellIndex], levels: list[int], number: int
) -> list[tuple[CellIndex, PointRun | None]]:
    """Pair each cell with None or, in a search, with the run that has this replication at each level."""
    if not store.manifest.question:
        return [(place, None) for place in places]
    searches = stored_searches(store, {place: store.manifest.cells[place].requests for place in places})
    runs = [(one.index, one.run_with(number)) for one in searches if one.level in levels]
    if not any(run for _, run in runs):
        raise BadInput(f"The search has not reached replication {number}. Give a smaller number.")
    return [(place, run) for place, run in runs if run]


def _positions(store: Store, given: dict[str, str]) -> dict[str, list[int]]:
    """Return the positions along each dimension that match the given labels. Any coordinate may be given."""
    manifest = store.manifest
    chosen = {dim: list(range(len(values))) for dim, values in manifest.labels.items()}
    known = {dim: (dim, manifest.coordinate(dim)) for dim in manifest.labels} | manifest.further_coordinates()
    for key, value in given.items():
        name = key.replace(".", "_")
        if name not in known:
            raise unknown("setting", key, ["replication", "pdb", *known])
        dim, labels = known[name]
        spellings = [{text(x), *([f"{x:g}", repr(float(x))] if isinstance(x, int | float) else [])} for x in labels]
        if not any(value in some for some in spellings):
            raise unknown(name, value, dict.fromkeys(map(text, labels)))
        chosen[dim] = [i for i in chosen[dim] if value in spellings[i]]
    return chosen


def _show(store: Store, place: CellIndex, spec: CellSpec, number: int, chosen: dict[str, list[int]]) -> None:
    if isinstance(spec.cell, Unsuitable):
        raise spec.cell
    before, now = flatten(store.manifest.cells[place].settings), flatten(spec.settings)
    for part, _, checksum in (key.rpartition(".") for key in before if before[key] != now.get(key)):
        if checksum == "data" or (checksum in CHECKSUMS and not store.manifest.cells[place].code):
            print(f"The {checksum} of {part} has changed since the store was made.")
    for key, code in spec.code.items():
        if changed := code.changes_since(store.manifest.cells[place].code.get(key, {})):
            print(f"In {key}, {changed} has changed since the store was made.")
    cell, columns = spec.cell, [0] if spec.size else chosen["n"]
    sizes = np.array([spec.size] if spec.size else store.manifest.sizes)[columns]
    replications, alpha = np.array([number]), np.array(store.manifest.labels["alpha"])[chosen["alpha"]]
    target = cell.scenario.target
    for position, n in enumerate([sizes.max()] if cell.nested else sizes):
        samples = cell.scenario.generator.draw(cell.scenario.seed, replications, n)
        if position == 0 and target.name in samples.truths:
            print(f"truth = {samples.truths[target.name][0].tolist()}")
        data = samples.copy_of(0, samples.lengths[0])
        print(f"z = {data.tolist()}" if isinstance(data, np.ndarray) else f"data =\n{data}", flush=True)
    finals, _ = simulate_cell(cell, replications, sizes, alpha)
    shown = [output for output in cell.outputs if output.axes in ((), (ESTIMAND,)) and output.name not in NOT_SHOWN]
    names = [output.name for output in shown if output.name in finals]
    cell_store, span = store.cell_store(place), range(number, number + 1)
    names += [name for name in store.manifest.keep or () if name in finals and name in NOT_SHOWN]
    compared = [name for name in names if name in cell_store.arrays]
    blocks = unmerged.load(cell_store, store.unmerged().get((place, number // store.chunk), []), compared)
    stored = {name: cell_store.read(name, span, blocks)[:, :, 0] for name in ["status", *compared]}

    estimands = _estimands_to_show(store.manifest, target.labels, chosen)
    print("".join(f" {name:>12}" for name in ["n", "alpha", *["estimand"] * bool(target.labels), *names]), " store")
    for (i, k), (label, own, in_store) in product(np.ndindex(len(sizes), len(alpha)), estimands):
        at = columns[i], chosen["alpha"][k]
        values = [_entry(finals[name][0, k, i], own) for name in names]
        pairs = [(_entry(finals[name][0, k, i], own), _entry(stored[name][at], in_store)) for name in compared]
        same = all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
        verdict = "not done" if stored["status"][at] != DONE else "differs" if not same else "same" if pairs else "done"
        numbers = "".join(f" {value:>{max(len(name), 12)}.6g}" for name, value in zip(names, values, strict=True))
        print(f"{sizes[i]:>13.6g}{alpha[k]:>13.6g}{f'{label:>13}' if target.labels else ''}{numbers}", "", verdict)
    if compared != names:
        print(f"Compared with the store: {', '.join(compared) or 'nothing'}. It does not keep the other variables.")
    if len(estimands) == MOST_ESTIMANDS < len(target.labels):
        print(f"These are the first of {len(target.labels):,} estimands. Choose any other with estimand=LABEL.")


def _estimands_to_show(
    manifest: Manifest, labels: tuple[Any, ...], chosen: dict[str, list[int]]
) -> list[tuple[Any, int, int]]:
    """Return some labels along the axis of estimands, each with its position in the cell and in the store."""
    if not labels:
        return [(None, 0, 0)]
    own = {label: position for position, label in enumerate(labels)}
    stored = ((manifest.labels["estimand"][position], position) for position in chosen["estimand"])
    return [(label, own[label], position) for label, position in stored if label in own][:MOST_ESTIMANDS]


def _entry(values: np.ndarray, position: int) -> float:
    return values[position] if values.ndim else values  # type: ignore[return-value]
