"""The checks that every loss, calibrator and procedure goes through."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from battery.entries import CALIBRATORS, LOSSES, PROCEDURES, LossEntry
from battery.models import Change, Outcome, changes, sets_of
from numpy.testing import assert_allclose, assert_array_equal

from gue_sim import calibrators, procedures
from gue_sim.engine import catalog
from gue_sim.engine.calibrators import builtin as builtin_calibrators
from gue_sim.engine.losses import builtin as builtin_losses
from gue_sim.engine.procedures import builtin as builtin_procedures

GUE = {"online": procedures.Online, "offline": procedures.Offline}


class Case(NamedTuple):
    make: Callable
    """change -> the procedure."""
    entry: LossEntry
    n: int = 36

    @property
    def unchanged(self):
        return Change.none(self.entry.model.sample(1, 1).shape[-1])

    def parts(self):
        procedure = self.make(self.unchanged)
        return procedure, self.entry.make(self.unchanged), getattr(procedure, "calibrator", procedure)

    def outcome(self, z, change=None, truth=None, **settings):
        change = change or self.unchanged
        truth = self.entry.model.moved(change, np.array(self.entry.model.theta if truth is None else truth))
        return Outcome.of(sets_of(self.make(change), self.entry.make(change).replace(**settings), z, truth), truth)


def _cases():
    for name, loss in LOSSES.items():
        yield (
            f"loss {name}, online",
            Case(lambda c, loss=loss: procedures.Online(calibrators.Fixed(0.5 / c.unit**loss.power)), loss),
        )
        yield f"loss {name}, offline", Case(lambda c: procedures.Offline(calibrators.Central(draws=10)), loss, 60)
    for name, entry in CALIBRATORS.items():
        for loss in entry.losses:
            for kind in entry.kinds:
                case = Case(lambda c, entry=entry, kind=kind: GUE[kind](entry.make(c)), LOSSES[loss], entry.n)
                yield f"calibrator {name}, {loss}, {kind}", case
    for name, entry in PROCEDURES.items():
        for loss in entry.losses:
            yield f"procedure {name}, {loss}", Case(entry.make, LOSSES[loss], entry.n)


CASES = dict(_cases())


def every(table, keep=lambda value: True):
    kept = {name: value for name, value in table.items() if keep(value)}
    return pytest.mark.parametrize("case", kept.values(), ids=kept)


@pytest.mark.parametrize(
    ("builtin", "entries"),
    [(builtin_losses, LOSSES), (builtin_calibrators, CALIBRATORS), (builtin_procedures, PROCEDURES)],
)
def test_every_part_has_an_entry(builtin, entries):
    assert {name.split("/")[0] for name in entries} == set(catalog.classes_by_name(builtin))


@pytest.mark.slow
@every(CASES)
def test_results_follow_origins_units_and_mirrors(case):
    model = case.entry.model
    z = model.sample(n=case.n)
    for change in changes(model, case.parts()):
        moved = change(z)
        expected = case.outcome(change.back(moved))  # a far origin rounds the data themselves
        case.outcome(moved, change).back(model, change).assert_close(expected, change.tolerance, change)


def _ignores_order(case):
    """A loss that depends on the order of columns does so in its first estimates, which only an online set uses."""
    procedure, loss, _ = case.parts()
    return case.entry.model.swap and not ("order" in loss.depends_on and procedure.sequential)


@every(CASES, _ignores_order)
def test_swapping_two_columns_swaps_the_results(case):
    model = case.entry.model
    z, (columns, coordinates) = model.sample(n=case.n), model.swap
    swapped = case.outcome(z[..., columns], truth=np.array(model.theta)[coordinates], focus=coordinates[-1])
    swapped.assert_close(case.outcome(z), 2e-6)


def last_bits(rng, x):
    return x * (1 + rng.integers(-1, 2, x.shape) * 2.0**-52)


def difference_of_readings(rng, x):
    reading = rng.integers(10, 400, x.shape) / 10
    return (reading + x) - reading


@pytest.mark.parametrize("noise", [last_bits, difference_of_readings])
@every(CASES)
def test_noise_in_the_last_bits_changes_nothing(case, noise):
    model = case.entry.model
    z = model.tied(n=case.n)
    noisy = z.copy()
    noisy[..., model.measured] = noise(np.random.default_rng(2), z[..., model.measured])
    case.outcome(noisy).assert_close(case.outcome(z), 1e-5)


@every(CASES)
def test_sets_agree_with_a_scan(case):
    """No scanned point of a set lies beyond its ends. Unless they are a projection's, the scan also reaches them."""
    model, (procedure, loss, _) = case.entry.model, case.parts()
    sets = sets_of(procedure, loss, model.sample(1, case.n, seed=3), model.theta)
    lower, upper, width = (x[0, 0] for x in sets.extent())
    through = getattr(sets, "estimate", sets.point)[0]
    reach = 1.2 * max([abs(end - through[-1]) for end in (lower, upper) if np.isfinite(end)], default=10)
    grid, step = np.linspace(through[-1] - reach, through[-1] + reach, 401, retstep=True)
    inside = np.array([sets.contains(np.append(through[:-1], t))[0, 0] for t in grid])
    assert inside.any()
    assert lower - 1e-9 <= grid[inside].min() <= grid[inside].max() <= upper + 1e-9
    if len(through) == 1 or (isinstance(procedure, tuple(GUE.values())) and loss.solver.kind(3) == "slice"):
        assert_allclose(np.clip([lower, upper], grid[0], grid[-1]), grid[inside][[0, -1]], atol=1.01 * step)
        assert np.isinf(width) or width == pytest.approx(inside.sum() * step, abs=6 * step)


def _plain(entry):
    return entry.make(Change.none(entry.model.sample(1, 1).shape[-1]))


@every(LOSSES, lambda entry: _plain(entry).convex or len(entry.model.theta) == 1)
def test_e_values_are_the_least_g_in_any_origin_and_unit(case):
    """The least G is 1 / alpha at the ends of a convex set, and is below G at any point of the null."""
    model, z = case.model, case.model.sample(1, 50, seed=4)

    def sets(z, change):
        procedure = procedures.Online(calibrators.Fixed(0.5 / change.unit**case.power))
        return sets_of(procedure, case.make(change), z, model.theta)

    unchanged = Change.none(z.shape[-1])
    plain, null = sets(z, unchanged), np.array(model.theta) + np.outer([0.3, 0.6], np.eye(len(model.theta))[-1])
    if case.make(unchanged).convex:
        assert_allclose([plain.terms.e_value(end[0, 0], end[0, 0]) for end in plain.extent()[:2]], 5, rtol=1e-5)
    assert np.log(plain.terms.e_value(*null[:, -1])) <= plain.terms.log_gue(null[0])[0, 0, -1] + 1e-9
    for change in changes(model, [case.make(unchanged)]):
        found = sets(change(z), change).terms.e_value(*np.sort(model.moved(change, null)[:, -1]))
        expected = sets(change.back(change(z)), unchanged).terms.e_value(*null[:, -1])
        assert_allclose(np.log(found), np.log(expected), change.tolerance, change.tolerance, err_msg=str(change))


@pytest.mark.parametrize("compiled", [False, True])
@every(LOSSES)
def test_estimates_agree_with_other_libraries(case, compiled):
    loss, z = _plain(case), case.model.sample(2, 81, seed=5)
    found = (loss.compiled() if compiled else loss).estimation.estimate(z)
    assert_allclose(found, [np.ravel(case.reference(loss, sample)) for sample in z], rtol=1e-4, atol=1e-4)


@every(LOSSES, lambda entry: _plain(entry).compiled_methods)
def test_the_numpy_engine_follows_origins_and_units_too(case):
    model, z = case.model, case.model.sample(1, 24, seed=6)
    for change in changes(model, [_plain(case)]):
        procedure = procedures.Offline(calibrators.Fixed(0.5 / change.unit**case.power))
        truth = model.moved(change, np.array(model.theta))
        slow, fast = (
            Outcome.of(sets_of(procedure, case.make(change), change(z), truth, compiled), truth).back(model, change)
            for compiled in (False, True)
        )
        slow.assert_close(fast, 1e-4 + change.tolerance, change)


@every(LOSSES)
def test_no_estimate_sees_later_observations(case):
    loss, z = _plain(case).compiled(), case.model.sample(2, 12)
    other = z.copy()
    other[:, 7:, case.model.measured] = 1e6 * case.model.sample(2, 5, seed=7)[..., case.model.measured]
    assert_array_equal(loss.estimation.estimates(z)[:, :8], loss.estimation.estimates(other)[:, :8])
