"""No two files import each other, directly or through others, even from inside a function."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import gue_sim

PACKAGE = Path(gue_sim.__file__).parent
MODULES = {
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): file
    for file in PACKAGE.rglob("*.py")
}


def imports(node):
    """Leaves out those that only a type checker reads."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        names = (f"{node.module}.{alias.name}" for alias in node.names)
        yield from (name if name in MODULES else node.module for name in names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def test_the_files_can_be_put_in_order():
    graph = {name: set(imports(ast.parse(file.read_text()))) & set(MODULES) for name, file in MODULES.items()}
    assert "gue_sim.errors" in graph["gue_sim.api.run"]
    TopologicalSorter(graph).prepare()  # raises CycleError, which names the circle


def test_no_import_is_hidden_in_a_string():
    assert not [name for name, file in MODULES.items() if "import_module" in file.read_text()]


OWN_STUDY = """
import inspect, sys
import gue_sim
from gue_sim.procedures import Monitored

def generate(rng, n):
    return rng.normal(size=n)

def depth(x):
    ours = [frame for frame in inspect.stack(0) if frame.filename.startswith(gue_sim.__path__[0])]
    return len(ours)

def mean(x, shared):
    return gue_sim.Result(estimate=x.mean(), se=1, depth=max(depth(x), shared))

ds = gue_sim.simulate(
    generate, {"plain": mean, "monitored": Monitored(mean, looks=[5, 30])}, truth=0, test={"point": 0},
    design={"stopping": ["fixed", "first_rejection"]}, replications=2, cluster="serial", report=False,
    per_replication={"shared": depth},
)
slow_to_import = "hydra", "omegaconf", "distributed", "scipy.optimize", "scipy.spatial", "gue_sim.engine"
unwanted = [name for name in sys.modules if name.startswith(slow_to_import)]
print(int(ds.depth.sel(stopping="fixed").max()), unwanted)
"""


def test_a_study_of_ones_own_functions_takes_the_short_way(tmp_path):
    done = subprocess.run([sys.executable, "-c", OWN_STUDY], cwd=tmp_path, capture_output=True, text=True, check=True)
    depth, unwanted = done.stdout.splitlines()[-1].split(" ", 1)
    assert (int(depth) <= 16, unwanted) == (True, "[]"), depth


def test_numba_is_imported_only_when_a_kernel_runs():
    code = "import sys, gue_sim.losses; gue_sim.losses.Huber().compiled().solver; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(file.read_text()) for file in MODULES.values())
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
