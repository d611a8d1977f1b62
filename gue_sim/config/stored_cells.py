"""Turns the record of a stored cell back into a config."""

from itertools import repeat
from typing import Any

from gue_sim.config.nodes import GROUPS, Node
from gue_sim.config.options import Options
from gue_sim.config.parts import CHECKSUMS, monitors_built_in, names_built_in
from gue_sim.core.manifest import CellIndex, Manifest
from gue_sim.core.records import SHARED
from gue_sim.errors import BadInput

EXPERIMENT_FUNCTIONS = {
    ("generator", "gue_sim.engine.quantile_slopes.sample"),
    ("procedure", "gue_sim.engine.quantile_slopes.slope_tests"),
    ("procedure", "gue_sim.engine.sign_test.median_interval"),
}
"""The plain functions that built-in experiments name. A prefix would not do: it also reaches a module's imports."""


def stored_config(manifest: Manifest, index: CellIndex, options: Options, trusted: bool) -> Node:
    """Return the config of one stored cell.

    A store may come from anyone, so a cell that names code outside gue_sim is refused unless it is `trusted`.
    """
    entry = manifest.cells[index]
    stored, name = entry.settings | entry.before_drop, manifest.labels["procedure"][index[-1]]

    def node(group: str, record: Node) -> Node:
        if record["_target_"] is None:
            raise BadInput(
                f"The {group} '{record['_name_']}' was passed as an object, so only that program has it. "
                "Add replay={'replication': NUMBER} to its call of gue_sim.simulate or gue_sim.run."
            )
        is_ours = (group, record["_target_"]) in EXPERIMENT_FUNCTIONS or names_built_in(group, record["_target_"])
        if not (trusted or is_ours or monitors_built_in(record)):
            raise BadInput(
                f"The {group} is your own code, {record['_target_']}. To run it, add --config-dir and its folder."
            )
        return _without_checksums(record)

    key = f"procedures.{name}"
    procedure = node("procedure", stored[key])
    for group in (group for group in ("calibrator", "loss") if f"{key}.{group}" in stored):
        inherited = stored.get(group, {}) if group == "calibrator" else {}
        procedure[group] = node(group, inherited | stored[f"{key}.{group}"])
    config: Node = {"design": None, "generator": None, "truth": None, **stored, "procedures": {name: procedure}}
    for group in (group for group in (*GROUPS, "generator") if group in stored and group != "calibrator"):
        config[group] = node(group, stored[group])
    for group in SHARED:
        own = [key for key in stored if key.startswith(f"{group}.")]
        config[group] = {key.partition(".")[2]: node(f"{group} value", stored[key]) for key in own}
    config["calibrator"] = options.settings("calibrator", "fixed")  # unused, since the procedure has its own
    if isinstance(stored.get("truth"), str):  # each Sample has its own
        config["truth"] = None
    elif "estimands" in stored:
        config["truth"] = dict(zip(stored["estimands"], stored["truth"] or repeat(None), strict=False))
    elif "estimand" in stored:
        config["truth"] = {one["estimand"]: one["truth"] for one in _same_but_for_estimand(manifest, index)}
    return config


def _same_but_for_estimand(manifest: Manifest, index: CellIndex) -> list[dict[str, Any]]:
    """Return the settings of the cells with this cell's condition and procedure, its own included."""
    axis = manifest.cell_dims.index("estimand")
    others = ((*index[:axis], i, *index[axis + 1 :]) for i in range(len(manifest.labels["estimand"])))
    return [manifest.cells[other].settings for other in others if other in manifest.cells]


def _without_checksums(record: Node) -> Node:
    kept = {key: value for key, value in record.items() if key not in CHECKSUMS}
    return {k: _without_checksums(v) if isinstance(v, dict) and "_name_" in v else v for k, v in kept.items()}
