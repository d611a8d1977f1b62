"""`simulate` and `run` take nested settings as dotted keys."""

import pytest

import gue_sim
from gue_sim.clusters.local import Local
from gue_sim.clusters.systems import Slurm
from gue_sim.config.arguments import spec_from_arguments
from gue_sim.config.overrides import Command
from gue_sim.study.study import Study


def draw(rng, n=5):
    return rng.normal(size=n)


def mean(z, se=1):
    return gue_sim.Result(estimate=z.mean(), se=se)


OWN = {"generator": draw, "procedures": {"mean": mean}, "truth": 0}


@pytest.mark.parametrize(
    ("dotted", "nested"),
    [
        (OWN | {"test.point": 0}, OWN | {"test": {"point": 0}}),
        (OWN | {"test.lower": 0, "test": {"upper": 1}}, OWN | {"test": {"lower": 0, "upper": 1}}),
        (OWN | {"procedures.other": mean}, OWN | {"procedures": {"mean": mean, "other": mean}}),
        ({"paths.replications": 3}, {"paths": {"replications": 3}}),
        ({"distribution.scale": 2}, {"distribution": {"scale": 2}}),
        ({"cluster.workers": 2}, {"cluster": {"workers": 2}}),
    ],
)
def test_a_dotted_key_equals_the_nested_mapping(dotted, nested):
    one, other = spec_from_arguments(dotted), spec_from_arguments(nested)
    assert (one.config, one.command, one.cluster) == (other.config, other.command, other.cluster)
    assert Study.of(one).out == Study.of(other).out


def test_a_dotted_key_sets_what_a_name_or_an_object_has_chosen():
    assert spec_from_arguments({"cluster.workers": 2}).cluster == Local(2)
    assert spec_from_arguments({"cluster.jobs": 7, "cluster": "slurm"}).cluster == Slurm(jobs=7)
    assert Command.of(["cluster=slurm"]).spec(None, {"cluster.jobs": 7}).cluster == Slurm(jobs=7)
    called = spec_from_arguments({"loss": "quantile", "loss.q": 0.25})
    assert called.config == Command.of(["loss=quantile", "loss.q=0.25"]).spec(None, {}).config
    assert called.command == "gue_sim.run(loss='quantile', **{'loss.q': 0.25})"


def test_a_dotted_key_reaches_a_function(tmp_path):
    dotted = {"procedures.mean.se": 3, "design.n": [4, 6]}
    ds = gue_sim.simulate(**OWN, replications=2, cluster="serial", report=False, out=tmp_path, **dotted)
    assert (ds.se == 3).all()
    assert ds.n.values.tolist() == [4, 6]


def test_the_callers_mappings_are_not_edited():
    online = {"calibrator": {"name": "fixed"}}
    spec_from_arguments({"procedures": {"online": online}, "procedures.online.calibrator.omega": 2})
    assert online == {"calibrator": {"name": "fixed"}}


@pytest.mark.parametrize(
    ("overrides", "settings", "message"),
    [
        ((), {"cluster.worker": 2}, "cluster.worker.*cluster.workers"),
        ((), {"cluster.workers": 2, "cluster": "slurm"}, "cluster.workers"),
        ((), {"cluster.workers": 0}, "cluster.workers=0"),
        ((), {"clustre.workers": 2}, "clustre.*cluster"),
        ((), {"test.pont": 0}, "test.pont.*test.point"),
        ((), {"stopping.x": 0}, "stopping.x"),
        ((), {"seed.x": 0}, "seed has no settings"),
        ((), {"test.point": 0, "test": {"point": 1}}, "test.point is given twice"),
        (("test.point=1",), {"test.point": 0}, "test.point is given twice"),
        ((), OWN | {"loss.q": 0.5}, "loss.q would change nothing"),
    ],
)
def test_a_wrong_dotted_key_is_named(overrides, settings, message):
    with pytest.raises(gue_sim.BadInput, match=message):
        gue_sim.run(*overrides, dry_run=True, **settings)
