"""`vary` makes a procedure for each combination of values, and the results carry those values as coordinates."""

import numpy as np
import pytest
import xarray as xr
from own_studies import draws, normal, simulate

import gue_sim
from gue_sim import BadInput, Result, procedures, vary
from gue_sim.config.arguments import spec_from_arguments

pytestmark = pytest.mark.usefixtures("empty_folder")


def shrunk(x, by, centre="mean"):
    return Result(estimate=by * getattr(np, centre)(x), se=1.0)


def built(given):
    (condition,) = spec_from_arguments({"generator": normal, "procedures": {"p": given}}).conditions
    return {name: one.part for name, one in condition.procedures.items()}


def test_each_combination_is_a_procedure_and_more_values_extend_the_store():
    simulate(normal, {"s": vary(shrunk, by=[0.5], centre=["mean", "median"]), "t": "t_interval"}, truth=0, alpha=0.05)
    given = {"s": vary(shrunk, by=np.array([0.5, 2]), centre=("mean", "median")), "t": "t_interval"}
    ds = simulate(normal, given, truth=0, alpha=0.05)
    for by in (0.5, 2.0):
        for centre in ("mean", "median"):
            one = ds.sel(procedure=f"s(by={by}, centre={centre})")
            assert (one.method, one.by, one.centre) == ("s", by, centre)
            np.testing.assert_allclose(
                one.estimate.squeeze(), [by * getattr(np, centre)(x) for x in draws(normal, n=30)]
            )
    for found in (ds, ds.gue.summary(), gue_sim.open("out"), xr.open_zarr("out/results.zarr")):
        plain = found.sel(procedure="t")
        assert {"method", "by", "centre"} <= {*found.coords}
        assert (plain.method.values, plain.centre.values) == ("t", "")
        assert np.isnan(plain.by)


def test_a_name_that_the_results_use_gets_a_prefix_and_replay_selects_by_it(capsys):
    study = normal, {"s": vary(lambda x, by, alpha: Result(estimate=alpha), by=[0], alpha=[3, 4])}
    ds = simulate(*study, truth=0, alpha=0.05)
    assert ds.varied_alpha.values.tolist() == ds.estimate.mean("replication").values.ravel().tolist() == [3, 4]
    capsys.readouterr()
    simulate(*study, truth=0, alpha=0.05, replay={"replication": 1, "varied_alpha": 4})
    shown = capsys.readouterr().out
    assert "s(by=0, alpha=4)" in shown
    assert "alpha=3" not in shown
    assert "same" in shown


def test_wrappers_and_built_in_procedures_are_varied():
    monitored = built(vary(procedures.Monitored(shrunk), looks=[range(5, 11, 5)], by=[2]))["p(looks=[5,10], by=2)"]
    assert monitored.looks == (5, 10)
    assert monitored.procedure.function(np.ones(3)).estimate == 2
    assert built(vary(procedures.Sequence(shrunk), by=[3]))["p(by=3)"].function(np.ones(3)).estimate == 3
    for given in ("offline", procedures.Offline(), {"kind": "offline"}):
        assert [one.split for one in built(vary(given, split=[0.3, 0.6])).values()] == [0.3, 0.6]
    assert [one.calibrator.omega for one in built(vary(procedures.Online(), calibrator=[0.5, 2])).values()] == [0.5, 2]
    in_a_file = {"_target_": "gue_sim.procedures.Monitored", "procedure": "bootstrap", "vary": {"draws": [50]}}
    assert built(in_a_file)["p(draws=50)"].procedure.draws == 50


def test_a_function_keeps_its_own_argument_called_vary():
    assert list(built({"_target_": f"{__name__}.with_vary", "vary": {"a": [1, 2]}})) == ["p"]


def with_vary(x, vary):
    return Result(estimate=x.mean())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (vary(shrunk), "must name what to vary"),
        (vary(shrunk, by=2), "Give a list"),
        (vary(shrunk, by=[]), "Give a list"),
        (vary(shrunk, centre="mean"), "Give a list"),
        (vary(shrunk, by=[np.mean]), "vary its name"),
        (vary(shrunk, by=[1, "1"]), "same label"),
        (vary(shrunk, bye=[1]), "bye"),
        (vary(shrunk, bias=[1]), "the results use"),
        (vary(procedures.Monitored(shrunk), look=[[5]]), "looks"),
    ],
)
def test_a_mistake_is_refused(given, message):
    with pytest.raises(BadInput, match=message):
        built(given)
