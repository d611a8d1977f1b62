"""Quick checks that a user's loss is convex, and that its gradient is right, where the user says so.

A check can show that such a claim is false, but never that it is true.
"""

import numpy as np

from gue_sim.core.arrays import Array, dot
from gue_sim.engine.losses.user_loss import UserLoss
from gue_sim.errors import BadInput

ROWS = 32
"""The most observations that are checked."""
SEGMENTS = 24
"""The number of random line segments of theta that are checked for each observation."""


def check_claims(loss: UserLoss, z: Array) -> None:
    """Raise BadInput if the loss is seen to contradict its `convex` or `gradient` setting on the data z (n, d)."""
    z = z[:: -(-len(z) // ROWS)]
    with np.errstate(all="ignore"):
        first, last = _random_segments(loss, z)
        if loss.convex:
            _check_convex(loss, z, first, last)
        if loss.has_gradient:
            _check_gradient(loss, z, first, last)
            _check_continuous(loss, z, first, last)


def _random_segments(loss: UserLoss, z: Array) -> tuple[Array, Array]:
    """Return the two ends, each (SEGMENTS, n, p), of line segments of theta with widely varying lengths.

    Most lie around the optimisers' starting point, and the others around the observation's last column.
    """
    rng, origin = np.random.default_rng(0), loss.search_start(z.shape[1])
    typical = np.abs(loss.evaluate_or_nan(origin, z)).mean()
    equal_weights = np.full((1, len(z)), 1 / len(z))
    radii = loss.coordinate_scales(origin[None], z[None], equal_weights, np.array([typical / 4 or 1.0]))[0]
    shape = (SEGMENTS, len(z), len(origin))
    centres = np.where(rng.random(shape) < 0.25, z[:, -1:], origin)
    spread = np.where(np.isfinite(typical), radii, 1.0) * 4.0 ** rng.integers(-3, 4, (*shape[:2], 1))
    first, last = np.clip(centres + spread * rng.normal(size=(2, *shape)), *loss.bounds)
    return first, last


def _error_scale(values: Array) -> Array:
    """Return the size against which an error in each value is judged: its own size plus that of a typical value."""
    finite = np.abs(values[np.isfinite(values)])
    return np.abs(values) + (np.quantile(finite, 0.75) if finite.size else 0)


def _check_convex(loss: UserLoss, z: Array, first: Array, last: Array) -> None:
    """Raise BadInput if the loss at the middle of a segment exceeds the mean of the losses at its ends."""
    a, middle, b = (loss.evaluate_or_nan(theta, z) for theta in (first, (first + last) / 2, last))
    rounding = 1e-15 * np.abs(a - b) * np.nanmax(np.abs(first) / np.abs(last - first), axis=-1, initial=0)
    above = np.isfinite(middle) & (middle - (a + b) / 2 > 1e-7 * _error_scale(np.abs(a) + np.abs(b)) + rounding)
    for s, i in np.argwhere(above)[:1]:
        raise BadInput(
            f"loss.convex=true does not hold for {loss.label}: at z={_as_text(z[i])} it is {a[s, i]:.6g} for "
            f"theta={_as_text(first[s, i])} and {b[s, i]:.6g} for {_as_text(last[s, i])}, "
            f"but {middle[s, i]:.6g} halfway. Leave out loss.convex."
        )


def _check_gradient(loss: UserLoss, z: Array, first: Array, last: Array) -> None:
    """Raise BadInput if the gradient disagrees with the slope of the loss over short steps.

    The tolerance includes twice the change in the gradient over the step, which allows for curvature.
    """
    theta = (first + last) / 2
    for j, axis in enumerate(np.eye(theta.shape[-1])):
        ahead = theta + 1e-4 * (last - first) * axis
        step = (ahead - theta)[..., j]
        before, after = loss.evaluate_or_nan(theta, z), loss.evaluate_or_nan(ahead, z)
        slope, g, g_ahead = (after - before) / step, loss.gradients(theta, z)[..., j], loss.gradients(ahead, z)[..., j]
        rounding = 1e-14 * (_error_scale(before) + dot(np.abs(loss.gradients(theta, z)), np.abs(theta))) / np.abs(step)
        wrong = np.abs(slope - g) > 2 * np.abs(g_ahead - g) + 1e-5 * _error_scale(slope) + rounding
        if wrong.mean() > 0.005:
            s, i = np.argwhere(wrong)[0]
            raise BadInput(
                f"loss.gradient is not the gradient of {loss.label}: at theta={_as_text(theta[s, i])} and "
                f"z={_as_text(z[i])} it gives {g[s, i]:.6g} for coordinate {j}, but the slope is {slope[s, i]:.6g}."
            )


def _check_continuous(loss: UserLoss, z: Array, first: Array, last: Array) -> None:
    """Raise BadInput if the gradient has a jump.

    Each segment is halved repeatedly, keeping the half over which the slope changes more. The change then shrinks to 0
    unless there is a jump.
    """
    along = last - first
    low, high = (dot(loss.gradients(theta, z), along) for theta in (first, last))
    size, changes = _error_scale(np.abs(low) + np.abs(high)), []
    for _ in range(60):
        middle = (first + last) / 2
        slope = dot(loss.gradients(middle, z), along)
        left = np.abs(slope - low) > np.abs(high - slope)
        first, last = np.where(left[..., None], first, middle), np.where(left[..., None], middle, last)
        low, high = np.where(left, low, slope), np.where(left, slope, high)
        changes.append(np.abs(high - low))
    jumps = (changes[-1] > 0.01 * size) & (changes[-1] > 0.9 * changes[-30])
    for s, i in np.argwhere(jumps)[:1]:
        raise BadInput(
            f"loss.gradient jumps at theta={_as_text(first[s, i])} for z={_as_text(z[i])}, "
            f"so {loss.label} is not smooth. Leave out loss.gradient: a convex loss has projections without it."
        )


def _as_text(x: Array) -> str:
    """Format a theta or an observation for a message."""
    numbers = ", ".join(f"{value:.6g}" for value in x)
    return numbers if len(x) == 1 else f"[{numbers}]"
