"""A stored cell, built again from its settings."""

from typing import Any

from gue_sim.errors import BadInput
from gue_sim.store.manifest import CellIndex, Manifest
from gue_sim.study.builder import Builder
from gue_sim.study.nodes import GROUPS, Node
from gue_sim.study.parts import CHECKSUMS, PartCache, built_in, monitors_built_in
from gue_sim.study.spec import CellSpec


def rebuild(manifest: Manifest, index: CellIndex, parts: PartCache, trusted: bool) -> CellSpec:
    """A store may come from anyone, so code that it names is imported only if it is `trusted`."""
    entry = manifest.cells[index]
    stored, name = entry.settings, manifest.labels["procedure"][index[-1]]

    def node(group: str, record: Node) -> Node:
        target = record["_target_"]
        if target is None:
            raise BadInput(
                f"The {group} '{record['_name_']}' was passed as an object, so only that program has it. "
                'To debug it, run that program with cluster="serial".'
            )
        if not trusted and (group == "generator" or not (target in built_in(group) or monitors_built_in(record))):
            raise BadInput(f"The {group} is your own code, {target}. To run it, add --config-dir and its folder.")
        return _without_checksums(record)

    key = f"procedures.{name}"
    procedure = node("procedure", stored[key])
    for group in (group for group in ("calibrator", "loss") if f"{key}.{group}" in stored):
        inherited = stored.get(group, {}) if group == "calibrator" else {}
        procedure[group] = node(group, inherited | stored[f"{key}.{group}"])
    config: Node = {"design": None, "generator": None, "truth": None, **stored, "procedures": {name: procedure}}
    config |= {
        group: node(group, stored[group])
        for group in (*GROUPS, "generator")
        if group in stored and group != "calibrator"
    }
    config |= {"calibrator": parts.configs.option("calibrator", "fixed")}
    config.setdefault("loss", parts.configs.option("loss", "squared"))
    if "estimand" in stored:
        config["truth"] = {e.settings["estimand"]: e.settings["truth"] for e in _siblings(manifest, index)}

    sizes = sorted({manifest.sizes[i] for request in entry.requests for i in request.sizes})
    alpha = [manifest.labels["alpha"][i] for i in sorted({i for request in entry.requests for i in request.levels})]
    specs = Builder(sizes, alpha, parts).specs((), config)
    return next(spec for spec in specs if spec.settings.get("estimand") == stored.get("estimand"))


def _siblings(manifest: Manifest, index: CellIndex) -> list[Any]:
    """The entries that differ from this one in their estimand alone."""
    axis = manifest.cell_dims.index("estimand")
    others = ((*index[:axis], i, *index[axis + 1 :]) for i in range(len(manifest.labels["estimand"])))
    return [manifest.cells[other] for other in others if other in manifest.cells]


def _without_checksums(record: Node) -> Node:
    kept = {key: value for key, value in record.items() if key not in CHECKSUMS}
    return {k: _without_checksums(v) if isinstance(v, dict) and "_name_" in v else v for k, v in kept.items()}
