"""Finds the targets of a condition, from the user's `truth` and the estimands that the procedures name."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, cast

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.target import Estimands, Label, Target
from gue_sim.errors import BadInput, unknown
from gue_sim.user.vectors import is_label, is_series, is_vector, labels_of


def targets_of(truth: Any, estimands: dict[str, Estimands], late: list[Label]) -> list[Target]:
    """Return a target for each estimand. Raises BadInput if the truth and the procedures do not name the same ones.

    `estimands` has what each procedure estimates. A procedure that names nothing estimates the only one there is.
    The `late` estimands were in no procedure's first trial. Their truth is unknown unless `truth` names them.
    """
    named = list({label: 0 for one in estimands.values() for label in one.labels})
    has_vectors = any(one.as_vector for one in estimands.values())
    truth = by_label(truth, named, has_vectors)
    if not isinstance(truth, Mapping):
        early = [label for label in named if label not in late]
        if len(early) > 1 and truth is not None:
            example = ", ".join(f"{label!r}: ..." for label in early[:10])
            raise BadInput(f"truth={truth} is one value, but there are several estimands. Give truth={{{example}}}.")
        truth = {early[0] if early else None: truth} | dict.fromkeys(early[1:])
    elif not truth or not all(map(is_label, truth)):
        raise BadInput(f"truth={truth!r:.200} must map the names of estimands to their values, as in {{'slope': 0.5}}.")
    truth = {**truth, **{label: None for label in late if label not in truth}}
    for procedure, one in estimands.items():
        _check_against_truth(procedure, one, truth)
    if not has_vectors and all(one.labels for one in estimands.values()):
        for label in (label for label in truth if label not in named):
            raise BadInput(f"truth has the estimand '{label}', which no procedure gives. They give: {_listed(named)}.")
    return [Target(_numbers(label, value), label) for label, value in truth.items()]


def by_label(truth: Any, named: list[Label], has_vectors: bool) -> Any:
    """Return a truth that is a vector of estimands as a mapping. With vectors of results, one number is true of all."""
    if (is_series(truth) and named) or (is_vector(truth) and has_vectors):
        try:
            values = np.asarray(truth, dtype=float)
            if values.ndim != 1:
                raise ValueError(f"it has the shape {values.shape}")
            return {
                label: None if math.isnan(x) else x for label, x in zip(labels_of(truth), values.tolist(), strict=True)
            }
        except (TypeError, ValueError) as error:
            raise BadInput(f"The truth is not a vector with one number for each estimand: {error}.") from None
    return dict.fromkeys(named, truth) if has_vectors and isinstance(truth, Real) else truth


def along_one_axis(targets: list[Target]) -> Target:
    """Return one target that stands for all of these."""
    for target in (target for target in targets if target.truth is not None and len(target.truth) > 1):
        raise BadInput(f"The truth of {target.name} has several numbers, but a Result has one for each estimand.")
    truth = np.array([np.nan if target.truth is None else target.truth[0] for target in targets])
    return Target(None if np.isnan(truth).all() else truth, labels=tuple(cast(Label, one.name) for one in targets))


def _check_against_truth(procedure: str, estimands: Estimands, truth: Mapping[Any, Any]) -> None:
    is_known = any(value is not None for value in truth.values())
    if estimands.is_plain_array and is_known and {*estimands.labels} != truth.keys():
        raise BadInput(
            f"The procedure {procedure} gives an array of {len(estimands.labels)} estimands, numbered from 0, but "
            f"the truth has {len(truth)}: {_listed(truth)}. Give both as arrays of one length, or both with labels, "
            "as in Result(estimate=pd.Series(values, index=names))."
        )
    for label in (label for label in estimands.labels if label not in truth):
        error = unknown("estimand", label, truth)
        raise BadInput(f"The procedure {procedure} gives what truth lacks. {error} Or add {label!r}: None to truth.")
    if not estimands.labels and len(truth) > 1:
        first = next(iter(truth))
        raise BadInput(
            f"The procedure {procedure} does not say which of {_listed(truth)} it estimates. A function ends "
            f"like this: return {{{first!r}: Result(...)}}. A built-in procedure takes estimand={first!r}."
        )


def _listed(labels: Collection[Label]) -> str:
    return ", ".join(map(str, list(labels)[:10])) + (", ..." if len(labels) > 10 else "")


def _numbers(name: Label | None, value: Any) -> Array | None:
    if value is None:
        return None
    values = list(value) if isinstance(value, list | tuple) else np.ravel(value).tolist()
    if not values or not all(isinstance(x, Real) and math.isfinite(x) for x in values):
        raise BadInput(
            f"The truth{f' of {name}' if name is not None else ''} is {value!r}, which is not a finite number."
        )
    return np.array(values, dtype=float)
