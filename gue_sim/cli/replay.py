"""`replay`: one replication again, in this process, with its data and any traceback."""

import sys
import traceback

import numpy as np

from gue_sim.api.arguments import parse
from gue_sim.api.results import cell_name
from gue_sim.cli.commands import COMPLETE, INCOMPLETE
from gue_sim.errors import BadInput, Unsuitable, unknown
from gue_sim.scenario.simulation import Paths, simulate
from gue_sim.store import unmerged
from gue_sim.store.folder import Folder
from gue_sim.store.manifest import CONDITION, DONE, CellIndex, text
from gue_sim.store.root import Store
from gue_sim.study import user_code
from gue_sim.study.agreement import flatten
from gue_sim.study.hydra_bridge import Configs
from gue_sim.study.parts import CHECKSUMS, PartCache
from gue_sim.study.rebuilding import rebuild
from gue_sim.study.spec import CellSpec

NOT_SHOWN = ("always_covered", "ever_rejected", "width", "capped", "at_floor", "at_cap")
MOST_CELLS = 12


def replay(arguments: list[str]) -> int:
    parsed = parse(arguments)
    if not parsed.words or not all("=" in word for word in parsed.words[1:]):
        raise BadInput("Name the results and a replication, as in: replay outputs/svm replication=17")
    store = Store.require(Folder.at(parsed.words[0]))
    given = dict(word.split("=", 1) for word in parsed.words[1:])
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
    user_code.make_importable(parsed.config_dir)
    parts = PartCache(Configs(parsed.config_dir))
    specs = {place: rebuild(store.manifest, place, parts, trusted=bool(parsed.config_dir)) for place in places}

    status = COMPLETE
    for place, spec in specs.items():
        print(f"{cell_name(store.manifest.name(place))} replication={number}")
        try:
            _show(store, place, spec, int(number), chosen)
        except Exception:
            sys.stdout.flush()
            traceback.print_exc()
            status = INCOMPLETE
            if debug:
                import pdb

                pdb.post_mortem()
        print()
    return status


def _positions(store: Store, given: dict[str, str]) -> dict[str, list[int]]:
    """The positions along each dimension that fit what was given. A factor picks among the conditions."""
    manifest = store.manifest
    chosen = {dim: list(range(len(values))) for dim, values in manifest.labels.items()}
    known = {**{dim: manifest.coordinate(dim) for dim in manifest.labels}, **manifest.factors()}
    for key, value in given.items():
        name = key.replace(".", "_")
        if name not in known:
            raise unknown("setting", key, ["replication", "pdb", *known])
        spellings = [
            {text(x), *([f"{x:g}", repr(float(x))] if isinstance(x, int | float) else [])} for x in known[name]
        ]
        if not any(value in some for some in spellings):
            raise unknown(name, value, dict.fromkeys(map(text, known[name])))
        dim = name if name in chosen else CONDITION
        chosen[dim] = [i for i in chosen[dim] if value in spellings[i]]
    return chosen


def _show(store: Store, place: CellIndex, spec: CellSpec, number: int, chosen: dict[str, list[int]]) -> None:
    if isinstance(spec.cell, Unsuitable):
        raise spec.cell
    before, now = flatten(store.manifest.cells[place].settings), flatten(spec.settings)
    for part, _, checksum in (key.rpartition(".") for key in before if before[key] != now.get(key)):
        if checksum in CHECKSUMS:
            print(f"The {checksum} of {part} has changed since the store was made.")
    cell, columns = spec.cell, [0] if spec.size else chosen["n"]
    sizes = np.array([spec.size] if spec.size else store.manifest.sizes)[columns]
    replications, alpha = np.array([number]), np.array(store.manifest.labels["alpha"])[chosen["alpha"]]
    if (truth := cell.scenario.target.truth) is not None:
        print(f"truth = {truth.tolist()}")
    for n in [sizes.max()] if cell.nested else sizes:
        samples = cell.scenario.batch(replications, n, alpha).samples
        data = samples.copy_of(0, samples.lengths[0])
        print(f"z = {data.tolist()}" if isinstance(data, np.ndarray) else f"data =\n{data}", flush=True)
    finals, _ = simulate(cell, replications, sizes, alpha, Paths(0, 0, sizes))
    names = [output.name for output in cell.outputs if output.name in finals and output.name not in NOT_SHOWN]
    cell_store, span = store.cell_store(place), range(number, number + 1)
    blocks = unmerged.load(cell_store, store.unmerged().get((place, number // store.chunk), []), names)
    stored = {name: cell_store.read(name, span, blocks)[..., 0] for name in ["status", *names]}
    print("".join(f"{name:>13}" for name in ["n", "alpha", *names]), " store")
    for i, k in np.ndindex(len(sizes), len(alpha)):
        at, values = (columns[i], chosen["alpha"][k]), [finals[name][0, k, i] for name in names]
        same = np.array_equal(values, [stored[name][at] for name in names], equal_nan=True)
        verdict = "not done" if stored["status"][at] != DONE else "same" if same else "differs"
        print("".join(f"{value:>13.6g}" for value in [sizes[i], alpha[k], *values]), "", verdict)
