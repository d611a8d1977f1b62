"""Stopping rules and selections on tied and lattice data, against whole numbers, and code that edits its data."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from parts import problem_of
from scipy import stats
from stores import assert_same

from gue_sim import distributions, losses, selection, stopping
from gue_sim.core.batch import Batch
from gue_sim.core.samples import ArraySamples

FORMS = {
    "tenths": (0, 0.1, lambda k: k * 0.1),
    "differences": (0, 0.1, lambda k: (lambda base: (base + k / 10) - base)(np.arange(len(k)) % 97 / 10 + 20)),
    "shifted": (1e6 + 0.1, 0.3, lambda k: 1e6 + (0.1 + 0.3 * k)),
    "tiny": (0, 1e-12, lambda k: k / 1e12),
}
"""Whole numbers as people have them: the origin, the unit, and a way to compute them that rounds."""


def counts(form=None, low=1, high=6):
    convert = FORMS[form][2] if form else lambda k: k
    return distributions.Function(lambda rng, n: convert(rng.integers(low, high, n)), truth=0, independent=True)


def value(form, k):
    return FORMS[form][0] + k / (1 / FORMS[form][1])


def stops(rule, distribution, loss):
    alpha, z = np.array([0.25, 0.125]), kept(selection.Selection(), distribution, 30).z
    bound = rule.with_defaults({"loss": loss}.get).bind(problem_of(distribution, loss, alpha))
    return bound.fires(Batch(ArraySamples.of(z), alpha, np.zeros(len(z), dtype=np.uint64)))


@pytest.mark.parametrize("loss", [losses.Squared(), losses.Absolute()], ids=lambda loss: loss.label)
@pytest.mark.parametrize("form", FORMS)
def test_a_test_stops_as_on_whole_numbers(form, loss):
    whole = stops(stopping.Reject(3), counts(), loss)
    assert whole.any()
    assert_array_equal(stops(stopping.Reject(value(form, 3)), counts(form), loss), whole)


def test_a_sum_of_squares_on_its_limit_goes_on():
    exact = (kept(selection.Selection(), counts(), 30).z[..., 0] ** 2).cumsum(axis=1) > 50
    assert_array_equal(stops(stopping.SumOfSquares(0.5), counts("tenths"), losses.Squared())[:, 0], exact)
    assert_array_equal(stops(stopping.SumOfSquares(0.5), counts("tenths"), losses.Huber())[:, 0], exact)


def kept(chosen, distribution, n):
    loss = losses.Squared()
    return chosen.bind(distribution, loss, [n]).draw(distribution, loss, 0, np.arange(300), n)


@pytest.mark.parametrize("form", FORMS)
def test_values_on_a_samples_fence_stay(form):
    fences = selection.TukeyFences(1, "sample")
    assert_array_equal(kept(fences, counts(form), 9).lengths, kept(fences, counts(), 9).lengths)


@pytest.mark.parametrize("unit", [0.1, 0.3, 0.7, 1e-12, 1e11 / 3])
def test_values_on_a_populations_fence_stay(unit):
    """The quartiles of 1 to 7 are 2 and 6, so a quarter of their range reaches 1 and 7."""
    die = distributions.Function(lambda rng, n: unit * rng.integers(1, 8, n))
    assert len(np.unique(kept(selection.TukeyFences(0.25), die, 9).z)) == 7


@pytest.mark.parametrize("form", FORMS)
def test_an_estimate_on_the_drawers_limit_is_kept(form):
    whole = kept(selection.FileDrawer(3, 3), counts(), 7).z
    assert (whole.sum(axis=(1, 2)) == 21).all()
    found = kept(selection.FileDrawer(value(form, 3), value(form, 3)), counts(form), 7).z
    assert_array_equal(np.round((found - FORMS[form][0]) / FORMS[form][1]), whole)


def own_parts(edit):
    def rule(seen, alpha):
        verdict = seen.sum() > 2
        edit(seen)
        return verdict

    def rate(past, alpha):
        omega = 1 / (1 + past.mean() ** 2)
        edit(past)
        return omega

    def interval(sample, alpha):
        ends = stats.norm.interval(1 - alpha, sample.mean(), len(sample) ** -0.5)
        edit(sample)
        return ends

    return {"stopping": rule, "calibrator": rate, "procedures": {"a": interval, "b": interval}}


def test_edits_never_reach_later_calls(run):
    def centre(x):
        x -= x.mean()

    study = "replications=20", "n=30", "alpha=[0.2,0.05]"
    edited = run(*study, out="edited", **own_parts(centre))
    assert_same(edited, run(*study, out="left", **own_parts(lambda x: None)))
    z = selection.Selection().draw(distributions.Normal(), None, 0, np.arange(20), 30).z[..., 0]
    over = z.cumsum(axis=1) > 2
    assert float(edited.sample_size.mean()) == pytest.approx(
        np.where(over.any(axis=1), over.argmax(axis=1) + 1, 30).mean()
    )
