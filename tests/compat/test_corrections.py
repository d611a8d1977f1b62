"""Stores of the first release: which cells are suspect, what `recompute` does, and what must stay as it was."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from stores import QUICK, stored

import gue_sim
from gue_sim import BadInput
from gue_sim.compat.checksums import CodeFingerprint
from gue_sim.core.labels import tidied
from gue_sim.study import provenance

COUNTS = [
    "distribution=scipy",
    "distribution.name=poisson",
    "+distribution.mu=1",
    "loss=quantile",
    "loss.q=0.9",
    "calibrator=central",
    "~procedures.online",
    "+procedures.fixed={kind:offline,calibrator:0.5}",
    "n=20",
    "alpha=0.05",
    "replications=40",
]
RANGE = [
    "distribution.loc=range(0.05,0.21,0.05)",
    "~procedures.online",
    "calibrator=fixed",
    "n=4",
    "alpha=0.1",
    "replications=2",
]


@pytest.fixture
def released(empty_folder):
    """`counts` and `range`, as the first release stored them."""
    with tarfile.open(Path(__file__).parents[1] / "fixtures/faults_1.tar.gz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            Path(member.name).parent.mkdir(parents=True, exist_ok=True)
            Path(member.name).write_bytes(archive.extractfile(member).read())


def test_an_unchanged_command_goes_on_and_marks_the_suspect_cell(released, command):
    old = stored("counts")
    assert np.nanmax(old.width.where(np.isfinite(old.width))) > 1e12
    status, printed = command(*COUNTS, *QUICK, "out=counts", "replications=50")
    assert (status, "procedure=offline: rounding decided" in printed, "recompute=true" in printed) == (0, True, True)
    ds = stored("counts")
    assert [note["cell"] for note in json.loads(ds.attrs["notes"]) if "may be wrong" in note["text"]] == [
        {"procedure": "offline"}
    ]
    xr.testing.assert_equal(ds.width.isel(replication=slice(40)), old.width)
    assert ds.covered.count() == 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "study", [COUNTS, [word.replace("calibrator=central", "~procedures.offline") for word in COUNTS]]
)
def test_recompute_replaces_just_the_suspects(released, run, capsys, study):
    """Also when the run asks for fewer replications, or not for that cell."""
    run(*study, "replications=3", "recompute=true", out="counts")
    assert "Computing 40 replications of 1 cell(s)" in capsys.readouterr().err
    xr.testing.assert_allclose(stored("counts"), run(*COUNTS), rtol=1e-9)
    assert run(*COUNTS, "replications=41", out="counts").covered.count() == 82


def test_kept_cells_stay_marked_until_they_are_recomputed(released, run):
    old = stored("counts")
    ds = run(*COUNTS, "replications=42", "recompute=false", out="counts")
    xr.testing.assert_equal(ds.width.isel(replication=slice(40)), old.width)
    assert "may be wrong" in run(*COUNTS, "replications=44", out="counts").attrs["notes"]
    assert "may be wrong" not in run(*COUNTS, "recompute=true", out="counts").attrs["notes"]


def test_a_range_gives_short_labels_and_old_ones_still_extend(released, run):
    old = stored("range")
    assert 0.15000000000000002 in old.distribution_loc.values.tolist()
    ds = run(*RANGE, "replications=3", out="range")
    assert (
        ds.distribution_loc.values.tolist()
        == stored("range").distribution_loc.values.tolist()
        == [0.05, 0.1, 0.15, 0.2]
    )
    np.testing.assert_array_equal(ds.lower.isel(replication=slice(2)), old.lower)


def test_only_rounding_noise_is_tidied():
    assert tidied(np.arange(-0.3, 0.35, 0.1).tolist()) == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    meant = [0.6931471805599453, 1700000000.0001, 1e-20, 1 / 3, 2, "a", None]
    assert tidied(meant) == meant


def test_other_libraries_and_processors_are_warned_of(run, capsys, monkeypatch):
    study = "calibrator=fixed", "~procedures.online", "n=4"
    run(*study, "replications=2")
    now = provenance._versions()
    monkeypatch.setattr(provenance, "_versions", lambda: now | {"numpy": "9.9"})
    monkeypatch.setattr(provenance, "processor", lambda: "other")
    run(*study, "replications=2")
    assert "Warning" not in capsys.readouterr().err
    ds = run(*study, "replications=3")
    printed = capsys.readouterr().err
    assert ("but this run has 9.9" in printed, "several kinds of processor" in printed) == (True, True)
    assert json.loads(ds.attrs["versions"])["numpy"] == f"{np.__version__}, 9.9"


def test_a_study_keeps_its_default_folder(command):
    """The first release gave it this name, and running it again must find it there."""
    command(
        "loss=hinge", "distribution=logistic,two_normals", "-m", "calibrator=central", "replications=1", "n=4", *QUICK
    )
    assert [path.name for path in Path("outputs").iterdir()] == ["sweep-c95dfd1a"]


def test_our_own_objects_keep_their_checksums():
    """Those of the first release. A user's object that holds one of ours must not seem to have changed."""
    groups = "losses", "calibrators", "distributions", "stopping", "selection", "procedures"
    pinned = json.loads((Path(__file__).parents[1] / "fixtures/checksums_1.json").read_text())
    names = {group: getattr(gue_sim, group) for group in groups} | {"gue_sim": gue_sim}
    assert {code: CodeFingerprint([eval(code, names)], None).checksum for code in pinned} == pinned


def table(top):
    die = stats.rv_discrete(values=([0, top], [0.5, 0.5]))()
    return lambda rng, n: die.rvs(n, random_state=rng)


def attribute(top):
    def sampler(rng, n):
        return rng.random(n) * sampler.top

    sampler.top = top
    return sampler


@pytest.mark.parametrize("make", [table, attribute])
def test_a_change_inside_an_object_is_changed_code(run, make):
    study = "calibrator=fixed", "~procedures.online", "distribution.truth=0.5", "distribution.independent=true"
    run(*study, "replications=1", distribution=make(1))
    run(*study, "replications=2", distribution=make(1))
    with pytest.raises(BadInput, match="Your code has changed"):
        run(*study, "replications=2", distribution=make(2))


def test_a_setting_of_the_whole_run_cannot_follow_a_swept_key(run):
    with pytest.raises(BadInput, match=r"n is \[20\] in one cell and \[40\] in another"):
        run("distribution.scale=20,40", "n=${distribution.scale}")


def test_a_users_option_is_not_replaced_by_a_built_in_one(run, tmp_path):
    (tmp_path / "conf/loss").mkdir(parents=True)
    (tmp_path / "conf/loss/huber.yaml").write_text("_target_: gue_sim.losses.Quantile\nq: 0.975\n")
    ds = run("--config-dir", "conf", "loss=huber", "calibrator=fixed", "replications=1")
    assert float(ds.truth) == pytest.approx(1.959964)


def test_a_pair_borrows_the_losss_estimate_and_says_so(run):
    def unasked(sample):
        raise AssertionError("nobody asked for this estimate")

    tests = {"online": None, "offline": None, "pair": lambda x, a: (10, 11), "triple": lambda x, a: (10, 11, 10.5)}
    ds = run("replications=2", procedures=tests)
    assert json.loads(ds.attrs["borrowed_estimates"]) == [
        {"cell": {"procedure": "pair"}, "text": "the squared loss's estimator"}
    ]
    assert "squared loss's estimator" in Path("out/summary.csv").read_text()
    loss = gue_sim.losses.Function(lambda t, z: (t - z) ** 2, estimator=unasked)
    assert (run("replications=2", loss=loss, procedures=tests | {"pair": None}, out="own").status == 1).all()
