"""The setting `measures`: a user's measures in what a run prints and writes."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gue_sim

pytestmark = pytest.mark.usefixtures("empty_folder")

MODULE = """
import numpy as np

def error_quantile(estimate, truth, q):
    '''A quantile of the distance from the truth.'''
    return np.quantile(abs(estimate - truth), q)
"""
EXPERIMENT = """# @package _global_
defaults:
  - override /calibrator: fixed
alpha: [0.05]
replications: 20
engine: numpy
measures:
  upper_error: {_target_: measures_of_a_study.error_quantile, q: 0.9}
figures:
  errors: {plot: measure, measure: upper_error}
"""


def sample(rng, n, mu):
    return rng.normal(mu, 1, n)


def z(data):
    return gue_sim.Result(estimate=data.mean(), se=len(data) ** -0.5)


def median_error(estimate, truth):
    return np.median(abs(estimate - truth))


def simulate(**settings):
    usual = {"design": [{"n": 5, "mu": 1}], "replications": 20, "alpha": [0.1, 0.05], "cluster": "serial"}
    return gue_sim.simulate(sample, {"z": z}, truth=lambda mu: mu, **usual, report=False, **settings)


def test_adding_a_measure_changes_only_what_is_printed_and_summarised(capsys):
    def files():
        return {path: path.stat().st_mtime_ns for path in out.glob("*.zarr/*/**/*") if path.is_file()}

    before = simulate()
    (out,) = Path("outputs").iterdir()
    written = files()
    measures = {"median_error": median_error, "longest": lambda width, mu: width.max() * mu}
    after = simulate(measures=measures | {"broken": lambda estimate: estimate[99], "never": lambda estimate: np.nan})
    printed, rows = capsys.readouterr().out, pd.read_csv(out / "summary.csv")
    assert list(Path("outputs").iterdir()) == [out]
    assert files() == written != {}
    assert json.loads(after.manifest)["cells"] == json.loads(before.manifest)["cells"]
    assert "measures" not in json.loads(before.config)
    np.testing.assert_allclose(rows.median_error, abs(after.estimate - 1).median("replication").values.ravel())
    np.testing.assert_allclose(rows.longest, after.width.max("replication").values.ravel())
    assert "median_error" in printed
    assert "longest" in printed
    assert "Left out: The measure broken raised IndexError" in printed
    assert "The measure never has no value" in printed
    with pytest.raises(gue_sim.BadInput, match="Pass the function in place of its name"):
        after.gue.table("median_error")
    assert simulate().attrs == before.attrs


def test_a_measure_may_name_what_vary_has_varied():
    def shifted(data, shift):
        return gue_sim.Result(estimate=shift + 0 * data[0])

    procedures, measures = (
        {"s": gue_sim.vary(shifted, shift=[1, 2])},
        {"m": lambda estimate, shift: estimate[0] * shift},
    )
    settings = {"design": {"n": [2], "mu": [0]}, "replications": 2, "alpha": 0.05, "cluster": "serial", "report": False}
    gue_sim.simulate(sample, procedures, measures=measures, out="out", **settings)
    assert pd.read_csv("out/summary.csv").m.tolist() == [1, 4]


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ({"m": lambda estimate, sigma: 0}, "'sigma' that nothing supplies.*estimate.*mu"),
        ({"m": lambda estimate: estimate - 1}, "one number"),
        ({"m": lambda estimate: estimate.median()}, "AttributeError"),
        ({"coverage": median_error}, "a name that the results use"),
        ({"m": "no_such_module.f"}, "cannot be imported"),
        ({"m": {"q": 1}}, "has no _target_"),
        ({"m": 3}, "not a function"),
    ],
)
def test_a_bad_measure_is_refused_before_any_work(measures, message):
    with pytest.raises(gue_sim.BadInput, match=message):
        simulate(measures=measures)
    assert not Path("outputs").exists()


@pytest.mark.slow
def test_report_imports_the_measures_of_an_experiment_only_with_its_config_folder(command):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text(EXPERIMENT)
    Path("measures_of_a_study.py").write_text(MODULE)
    status, printed = command("--config-dir", "conf", "+experiment=mine", "cluster=serial", "report=false")
    assert (status, "upper_error" in printed) == (0, True)
    ds, first = gue_sim.open("outputs/mine").load(), Path("outputs/mine/summary.csv").read_text()
    expected = abs(ds.estimate - ds.truth).quantile(0.9, "replication").values.ravel()
    np.testing.assert_allclose(pd.read_csv("outputs/mine/summary.csv").upper_error, expected)

    del sys.modules["measures_of_a_study"]
    status, printed = command("report", "outputs/mine")
    assert (status, "add --config-dir" in printed, "measures_of_a_study" in sys.modules) == (0, True, False)
    assert command("report", "outputs/mine", "--config-dir", "conf")[0] == 0
    assert Path("outputs/mine/summary.csv").read_text() == first
    assert "A quantile of the distance from the truth" in Path("outputs/mine/report.html").read_text()
    assert Path("outputs/mine/figures/errors.png").exists()
