"""A stored cell, built again from its settings."""

from contextlib import suppress
from typing import Any

from gue_sim.config.nodes import GROUPS, Node
from gue_sim.config.parts import CHECKSUMS, PartCache, built_in, monitors_built_in
from gue_sim.core.manifest import CellIndex, Manifest
from gue_sim.errors import BadInput
from gue_sim.study.agreement import check_same_cell
from gue_sim.study.builder import Builder
from gue_sim.study.spec import CellSpec
from gue_sim.study.study import Study, point_identity


class Rebuilder:
    """Builds the cells of a store that a study does not ask for, with the study's code where they need the user's."""

    def __init__(self, manifest: Manifest, study: Study) -> None:
        self._manifest, self._study = manifest, study
        self._procedures = {spec.labels[-1] for spec in study.specs}
        self._points: dict[Any, list[CellSpec]] = {}

    def spec(self, index: CellIndex) -> CellSpec | None:
        """Return None if the cell needs code that this study does not have."""
        with suppress(BadInput):
            if not self._manifest.cells[index].has_user_code:
                return rebuild(self._manifest, index, self._study.parts, trusted=False)
            spec = self._from_study(index)
            if spec and spec.settings.keys() == self._manifest.cells[index].settings.keys():
                check_same_cell(self._manifest.cells[index], spec.settings)
                return spec
        return None

    def _from_study(self, index: CellIndex) -> CellSpec | None:
        manifest, study = self._manifest, self._study
        labels = {dim: manifest.labels[dim][i] for dim, i in zip(manifest.cell_dims, index, strict=True)}
        own = (*([labels.pop("estimand")] if "estimand" in labels else []), labels.pop("procedure"))
        if own[-1] not in self._procedures:
            return None
        if (point := point_identity(tuple(labels.values()))) not in self._points:
            self._points[point] = []  # which stays if it cannot be built
            config = study.source.config_at({manifest.sweep[dim]: label for dim, label in labels.items()})
            builder = Builder(*_asked_of(manifest, index), study.parts)
            self._points[point] = builder.specs((), config, study.further_trials.get(point, ()))
        return next((spec for spec in self._points[point] if spec.labels == own), None)


def _asked_of(manifest: Manifest, index: CellIndex) -> tuple[list[int], list[float]]:
    """Return the sizes and the levels that were ever asked of a cell."""
    requests = manifest.cells[index].requests
    sizes = sorted({manifest.sizes[i] for request in requests for i in request.sizes})
    return sizes, [manifest.labels["alpha"][i] for i in sorted({i for request in requests for i in request.levels})]


def rebuild(manifest: Manifest, index: CellIndex, parts: PartCache, trusted: bool) -> CellSpec:
    """A store may come from anyone, so code that it names is imported only if it is `trusted`."""
    entry = manifest.cells[index]
    stored, name = entry.settings, manifest.labels["procedure"][index[-1]]

    def node(group: str, record: Node) -> Node:
        target = record["_target_"]
        if target is None:
            raise BadInput(
                f"The {group} '{record['_name_']}' was passed as an object, so only that program has it. "
                "Add replay={'replication': NUMBER} to its call of gue_sim.simulate or gue_sim.run."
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

    specs = Builder(*_asked_of(manifest, index), parts).specs((), config)
    return next(spec for spec in specs if spec.settings.get("estimand") == stored.get("estimand"))


def _siblings(manifest: Manifest, index: CellIndex) -> list[Any]:
    """The entries that differ from this one in their estimand alone."""
    axis = manifest.cell_dims.index("estimand")
    others = ((*index[:axis], i, *index[axis + 1 :]) for i in range(len(manifest.labels["estimand"])))
    return [manifest.cells[other] for other in others if other in manifest.cells]


def _without_checksums(record: Node) -> Node:
    kept = {key: value for key, value in record.items() if key not in CHECKSUMS}
    return {k: _without_checksums(v) if isinstance(v, dict) and "_name_" in v else v for k, v in kept.items()}
