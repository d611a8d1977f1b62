"""No two files import each other, directly or through others, even from inside a function."""

import ast
import subprocess
import sys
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


def test_the_engine_hides_no_import_in_a_string():
    for name, file in MODULES.items():
        if name.startswith("gue_sim.engine"):
            assert "importlib" not in set(imports(ast.parse(file.read_text()))), name


def test_numba_is_imported_only_when_a_kernel_runs():
    code = "import sys, gue_sim.losses; gue_sim.losses.Huber().compiled().solver; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
