"""A loss given as a function has the values of single calls, however it is written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from gue_sim import losses
from gue_sim.errors import BadInput

WEIGHTS = np.array([1.0, 3.0])


def huber_by_norm(t, z):
    return (z - t) ** 2 / 2 if np.linalg.norm(z - t) <= 1 else abs(z - t) - 0.5


def swallowing(t, z):
    try:
        cap = float(np.max(z))
    except Exception:
        cap = 0
    return (z - t) ** 2 + (cap > 2.5)


def editing(t, z):
    z -= t
    t *= 0
    return np.sum(z**2, axis=0) if np.ndim(z) else z**2


MIXING = [
    lambda t, z: stats.norm.logpdf(z, t) - stats.norm.logpdf(z).max(),
    huber_by_norm,
    swallowing,
    lambda t, z: (z - t) ** 2 * (1 + (np.max(z) > 2.5)),
    lambda t, z: np.minimum((z - t) ** 2, 9 + 0 * np.asarray(z).mean()) + (np.asarray(z).max() > 2.5),
    lambda t, z: (z - t) ** 2 if np.all(z < 2.5) else abs(z - t),
    lambda t, z: np.cumsum((z - t) ** 2).reshape(np.shape(z)),
    lambda t, z: (np.sort(z, axis=None).reshape(np.shape(z)) - t) ** 2,
    lambda t, z: (z - t) ** 2 / np.size(z),
    lambda t, z: (z - t) ** 2 + z.std(),
]
ELEMENTWISE = [
    (1, lambda t, z: np.where(abs(z - t) <= 1, (z - t) ** 2 / 2, np.abs(z - t) - 0.5)),
    (1, lambda t, z: special.huber(1.0, z - t) + np.logaddexp(z, -t) + 2**t - (z < t).astype(float)),
    (1, lambda t, z: np.select([z < t, z >= t], [t - z, (z - t).clip(0, 2)])),
    (2, lambda t, z: (z[1] - (t[0] + t[1] * z[0])) ** 2),
    (2, lambda t, z: np.maximum(z - t, 0).sum(axis=0) + np.linalg.norm(z - t, axis=0)),
    (2, lambda t, z: sum((a - b) ** 2 for a, b in zip(t, z, strict=True))),
]


def data(shape, d):
    rng = np.random.default_rng(1)
    z = rng.normal(size=(*shape, d)) / 4
    z[0, 1] = 3
    return rng.normal(size=(shape[0], 1, d)) / 4, z


def one_by_one(function, theta, z):
    plain = (lambda x: x[0]) if z.shape[-1] == 1 else np.copy
    return [[function(plain(t[0]), plain(x)) for x in sample] for t, sample in zip(theta, z, strict=True)]


@pytest.mark.parametrize("function", MIXING)
def test_observations_are_never_mixed(function):
    theta, z = data((4, 9), 1)
    assert_array_equal(losses.Function(function)(theta, z), one_by_one(function, theta, z))


@pytest.mark.parametrize(
    "function",
    [lambda t, z: sum(WEIGHTS * (z - t) ** 2), lambda t, z: ((z - t) ** 2).sum(axis=-1), lambda t, z: (t @ z) ** 2],
)
def test_shapes_that_happen_to_broadcast(function):
    theta, z = data((2, 2), 2)
    assert_allclose(losses.Function(function, 2)(theta, z), one_by_one(function, theta, z), rtol=1e-14)


@pytest.mark.parametrize(("d", "function"), ELEMENTWISE)
def test_an_elementwise_function_runs_on_whole_arrays(d, function):
    calls = []
    theta, z = data((4, 9), d)
    loss = losses.Function(lambda t, z: calls.append(1) or function(t, z), d)
    values = loss(theta, z)
    assert len(calls) == 3
    assert_array_equal(values, losses.Function(function, d, vectorized=True)(theta, z))
    assert_allclose(values, one_by_one(function, theta, z), rtol=1e-13)
    assert not loss.may_mix_observations(z[0])


def density(z, t):
    return stats.t(3, loc=t).logpdf(z)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, z: -stats.norm.logpdf(z, loc=t, scale=2),
        lambda t, z: -density(z, t),
        lambda t, z: np.abs(np.asarray(z, dtype=float) - np.asarray(t)) * np.asarray([2.0])[0],
    ],
)
def test_densities_and_conversions_are_elementwise(function):
    theta, z = data((4, 9), 1)
    loss = losses.Function(function)
    assert not loss.may_mix_observations(z[0])
    assert_array_equal(loss(theta, z), function(theta[..., 0], z[..., 0]))


@pytest.mark.parametrize(("vectorized", "count"), [(True, 1), (False, 36), (None, 38)])
def test_the_user_can_say(vectorized, count):
    calls = []
    theta, z = data((4, 9), 1)
    loss = losses.Function(lambda t, z: calls.append(1) or -stats.norm.logpdf(np.array(z), t), vectorized=vectorized)
    assert_allclose(loss(theta, z), (z - theta)[..., 0] ** 2 / 2 + np.log(2 * np.pi) / 2)
    assert len(calls) == count
    assert bool(loss.notes(z[0])) == (vectorized is None)


def test_a_broken_promise_is_named():
    with pytest.raises(BadInput, match=r"loss\.vectorized=true does not hold"):
        losses.Function(lambda t, z: np.sum((z - t) ** 2), vectorized=True)(*data((4, 9), 1))


def test_which_functions_could_mix():
    z = data((4, 9), 1)[1][0]
    assert losses.Function(huber_by_norm).may_mix_observations(z)
    assert not losses.Function(lambda t, z: z - t if z > t else t - z).may_mix_observations(z)


@pytest.mark.parametrize("vectorized", [None, True, False])
def test_edits_reach_no_later_call(vectorized):
    theta, z = data((4, 9), 2)
    buffer = np.zeros(2)

    def estimator(sample):
        buffer[:] = sample.mean(axis=0)
        sample[:] = 0
        return buffer

    loss = losses.Function(editing, 2, estimator, vectorized=vectorized)
    expected, means = ((z - theta) ** 2).sum(axis=-1), z.mean(axis=1)
    for _ in range(2):
        assert_allclose(loss(theta, z), expected)
        assert_allclose(loss.estimation.estimate(z), means)
