"""`replay`: one replication again, in this process, with its data and any traceback."""

import sys
import traceback
from typing import Any

import numpy as np

from gue_sim.cli.arguments import parse
from gue_sim.cli.main import COMPLETE, INCOMPLETE
from gue_sim.cli.results import cell_name
from gue_sim.engine.catalog import construct
from gue_sim.errors import BadInput, unknown
from gue_sim.scenario.cell import Cell
from gue_sim.scenario.null import Null
from gue_sim.scenario.simulation import Paths, simulate
from gue_sim.store.folder import Folder
from gue_sim.store.manifest import DONE, CellIndex, text
from gue_sim.store.root import Store
from gue_sim.study import parts, schema, user_code
from gue_sim.study.hydra_bridge import Configs
from gue_sim.study.study import SCENARIO, Builder

SHOWN = ("covered", "lower", "upper", "estimate", "log_gue", "omega", "sample_size")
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
    sizes, alpha = ([store.manifest.labels[dim][i] for i in chosen[dim]] for dim in ("n", "alpha"))
    builder = Builder(sizes, alpha, Configs(parsed.config_dir))
    cells = {
        place: _rebuild(builder, store.manifest.cells[place].settings, bool(parsed.config_dir)) for place in places
    }

    status = COMPLETE
    for place, cell in cells.items():
        print(f"{cell_name(store.manifest.name(place))} replication={number}")
        try:
            _show(store, place, cell, int(number), chosen)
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
    labels = store.manifest.labels
    chosen = {dim: list(range(len(values))) for dim, values in labels.items()}
    for key, value in given.items():
        dim = key.replace(".", "_")
        if dim not in labels:
            raise unknown("setting", key, ["replication", "pdb", *labels])
        spellings = [
            {text(x), *([f"{x:g}", repr(float(x))] if isinstance(x, int | float) else [])} for x in labels[dim]
        ]
        chosen[dim] = [i for i, some in enumerate(spellings) if value in some]
        if not chosen[dim]:
            raise unknown(dim, value, map(text, labels[dim]))
    return chosen


def _rebuild(builder: Builder, settings: dict[str, Any], trusted: bool) -> Cell:
    """A store may come from anyone, so code that it names is imported only when --config-dir says so."""

    def part(group: str, record: dict[str, Any]) -> Any:
        target = record["_target_"]
        if target is None:
            raise BadInput(
                f"The {group} '{record['_name_']}' was passed to gue_sim.run as an object, so only that program "
                'has it. To debug it, run it there with "cluster=serial".'
            )
        if target not in parts.built_in(group) and not trusted:
            raise BadInput(f"The {group} is your own code, {target}. To run it, add --config-dir and its folder.")
        built = builder.part(group, {k: v for k, v in record.items() if k not in ("code", "data")}, group)
        for checksum in (key for key in ("code", "data") if built.record.get(key) != record.get(key)):
            print(f"The {group}'s {checksum} has changed since the store was made.")
        return built.part

    key = next(key for key in settings if key.startswith("procedures."))
    procedure = part("procedure", settings[key])
    if f"{key}.calibrator" in settings:
        calibrator = settings.get("calibrator", {}) | settings[f"{key}.calibrator"]
        procedure = procedure.replace(calibrator=part("calibrator", calibrator))
    scenario = {group: part(group, settings[group]) for group in SCENARIO}
    null = construct(Null, settings["test"], "test")
    return builder.cell(scenario, procedure, null, schema.read(schema.CellSettings, settings))


def _show(store: Store, place: CellIndex, cell: Cell, number: int, chosen: dict[str, list[int]]) -> None:
    sizes, alpha = (np.array(store.manifest.labels[dim])[chosen[dim]] for dim in ("n", "alpha"))
    replications = np.array([number])
    print(f"truth = {np.asarray(cell.scenario.target.truth).tolist()}")
    for n in [sizes.max()] if cell.nested else sizes:
        samples = cell.scenario.batch(replications, n, alpha).samples
        sample = samples.z[0, : samples.lengths[0]]
        print(f"z = {(sample[:, 0] if sample.shape[1] == 1 else sample).tolist()}")
    finals, _ = simulate(cell, replications, sizes, alpha, Paths(0, 0, sizes))
    names = [name for name in SHOWN if name in finals]
    cell_store, span = store.cell_store(place), range(number, number + 1)
    stored = {name: cell_store.read(name, span)[..., 0] for name in ["status", *names]}
    print("".join(f"{name:>13}" for name in ["n", "alpha", *names]), " store")
    for i, k in np.ndindex(len(sizes), len(alpha)):
        at, values = (chosen["n"][i], chosen["alpha"][k]), [finals[name][0, k, i] for name in names]
        same = np.array_equal(values, [stored[name][at] for name in names], equal_nan=True)
        verdict = "not done" if stored["status"][at] != DONE else "same" if same else "differs"
        print("".join(f"{value:>13.6g}" for value in [sizes[i], alpha[k], *values]), "", verdict)
