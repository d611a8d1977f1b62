"""The setting `keep`, which stores only some of a study's variables."""

from gue_sim.core import outputs as o
from gue_sim.core.manifest import Manifest
from gue_sim.errors import BadInput, Unsuitable, unknown
from gue_sim.study.agreement import AFRESH
from gue_sim.study.precision import SHARES
from gue_sim.study.study import Study


def check_keep(study: Study, stored: Manifest | None) -> None:
    """Refuse a `keep` that differs from the store's, names an unknown variable, or lacks what `precision` needs.

    A store has one `keep` for all its replications, so that no variable is missing in only some of them.
    """
    keep = study.settings.keep
    if stored and stored.keep != keep:
        before, now = ("every variable" if one is None else f"keep={one}" for one in (stored.keep, keep))
        way_out = "Leave out keep" if stored.keep is None else f"Give keep={stored.keep}"
        raise BadInput(f"The store was made with {before}, but this run has {now}. {way_out} to add to it. {AFRESH}")
    if keep is None:
        return
    cells = (one.cell for one in study.cells if not isinstance(one.cell, Unsuitable))
    given = [output.name for cell in cells for output in cell.outputs]
    known = dict.fromkeys([*given, *(stored.variables if stored else ()), *o.ALWAYS_KEPT])
    for name in (name for name in keep if name not in known):
        raise BadInput(f"keep={keep}: {unknown('variable', name, known)}")
    shares = [name for names in SHARES for name in names]
    if study.settings.precision and (needed := [name for name in shares if name in given]) and not {*needed} & {*keep}:
        raise BadInput(f"precision is judged from '{needed[0]}', which keep={keep} leaves out. Add it to keep.")
