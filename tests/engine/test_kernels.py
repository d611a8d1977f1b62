"""Each kernel equals the numpy engine on the same resamples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from parts import LOSSES, batch, labelled, regression

from gue_sim import calibrators, losses, procedures
from gue_sim.engine.calibrators import bootstrap
from gue_sim.engine.kernels import choice


def own_methods(loss, role):
    """The methods that the loss's kernel overrides."""
    plain, compiled = (type(getattr(engine, role)) for engine in (loss, loss.compiled()))
    methods = (name for name in dir(plain) if callable(getattr(plain, name)) and not name.startswith("__"))
    return {name for name in methods if getattr(compiled, name) != getattr(plain, name)}


def compiled_in(role):
    """Elsewhere a test would compare a method with itself."""
    return pytest.mark.parametrize("name", [name for name, (loss, _) in LOSSES.items() if own_methods(loss, role)])


def test_every_kernel_is_compared():
    for loss, _ in LOSSES.values():
        assert any(own_methods(loss, role) for role in ("estimation", "solver", "resampler"))


def close(kernel, reference, name):
    """The iterative solvers stop within 1e-5 of each other; the rest differ by rounding."""
    tolerance = 1e-5 if name.startswith(("hinge", "savage", "quantile_regression")) else 1e-10
    if name in ("least_squares", "logistic", "huber", "expectile"):
        tolerance = 1e-7  # the first few points may be all but collinear, which magnifies rounding
    assert_allclose(kernel, reference, rtol=tolerance, atol=tolerance)


@compiled_in("estimation")
def test_estimates(name):
    plain, z, _, _ = batch(name, 6, 17, compiled=False)
    assert (plain.engine, plain.compiled().engine) == ("numpy", "numba")
    close(plain.compiled().estimation.estimates(z), plain.estimation.estimates(z), name)
    if own_methods(plain, "estimation") - {"fit_running"}:
        close(plain.compiled().estimation.estimate(z), plain.estimation.estimate(z), name)


def compiled_steps():
    """A step is compiled if the kernel overrides it, or the estimates that it is made from."""
    for name, (loss, _) in LOSSES.items():
        estimation = own_methods(loss, "estimation")
        for step in ("bootstrap_online", "bootstrap_offline", "bootstrap_estimates", "central_moments"):
            used = estimation if step == "bootstrap_online" else estimation - {"fit_running"}
            if used or step in own_methods(loss, "resampler"):
                yield name, step


@pytest.mark.parametrize(("name", "step"), list(compiled_steps()))
@pytest.mark.parametrize("n", [2, 9])
def test_resampling_steps(name, step, n):
    plain, z, _, keys = batch(name, 3, n, compiled=False)
    arguments = (z, keys, 5) if step == "bootstrap_estimates" else (z, plain.estimation.estimate(z), keys, 5)
    close(getattr(plain.compiled().resampler, step)(*arguments), getattr(plain.resampler, step)(*arguments), name)


@pytest.mark.parametrize(
    "name", [name for name, (loss, _) in LOSSES.items() if "moments_by_observation" in own_methods(loss, "resampler")]
)
def test_guarded_moments(name):
    plain, z, _, keys = batch(name, 4, 9, compiled=False)
    arguments = z, plain.estimation.estimate(z), keys, 5
    close(plain.compiled().resampler.guarded_moments(*arguments), plain.resampler.guarded_moments(*arguments), name)


@compiled_in("solver")
@pytest.mark.parametrize("n", [1, 2, 5, 40])
def test_sets(name, n):
    data = batch(name, 5, n)
    sets = data.sets(procedures.Online(calibrators.Uniform(0, 2)))
    arguments = sets.terms.z, sets.terms.weights, sets.level, sets.estimate
    close(data.loss.solver.extent(*arguments), LOSSES[name][0].solver.extent(*arguments), name)


@pytest.mark.parametrize("loss", [losses.Hinge(), losses.QuantileRegression(0.1)])
@pytest.mark.parametrize(("shift", "scale", "decimals"), [(0, 1, 0), (2000, 10, 0), (0, 1e-3, 9), (0, 300, 9)])
def test_linear_programs_with_ties_and_awkward_units(loss, shift, scale, decimals):
    rng = np.random.default_rng(1)
    z = (labelled if isinstance(loss, losses.Hinge) else regression)(2)(rng, (8, 30))
    z[..., 0] = np.round(shift + scale * z[..., 0], decimals)
    z[..., 1:] = np.round(z[..., 1:])
    fast = loss.compiled()
    weights, estimate = rng.uniform(size=(8, 1, 30)), fast.estimation.estimate(z)
    level = loss.weighted_sum(estimate, z, weights[:, 0])[:, None] + [-3, 0.5, 4]
    assert_allclose(
        fast.solver.extent(z, weights, level, estimate), loss.solver.extent(z, weights, level, estimate), atol=1e-6
    )

    def objective(theta):
        return loss.weighted_sum(theta, z, 1.0) + isinstance(loss, losses.Hinge) * (theta**2).sum(-1) / 2

    assert (objective(estimate) <= objective(loss.estimation.estimate(z)) + 1e-6).all()


@given(
    st.lists(st.integers(-3, 12), min_size=2, max_size=25),
    st.sampled_from([(0, 1, 11), (0.1, 100, 1000), (2, 2, 1), (1, 1, 3), (0, 0.01, 5), (50, 60, 4)]),
)
def test_choice_of_rate(values, grid):
    statistics, grid = np.sort([values]) * 0.7, np.linspace(*grid)
    alpha = np.array([0.9, 0.5, 0.25, 0.2, 0.1, 0.01, 1e-12])
    misses = (grid[:, None, None] * statistics >= np.log(1 / alpha)[:, None]).sum(-1)
    expected = np.round(np.abs(misses - alpha * len(values)), 8).argmin(axis=0)
    assert_array_equal(bootstrap.nearest_candidate(statistics, grid, alpha)[0], expected)
    assert_array_equal(choice.nearest_candidate(statistics, grid, alpha)[0], expected)


def test_a_subclass_with_another_formula_gets_no_kernel():
    class Squared(losses.Squared):
        def __call__(self, theta, z):
            return 2 * super().__call__(theta, z)

    assert Squared().compiled().engine == "numpy"
