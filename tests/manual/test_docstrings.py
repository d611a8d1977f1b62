"""Every public name has a numpydoc docstring that names its parameters, and an example that runs."""

import doctest
import inspect
import re
from types import ModuleType

import pytest

import gue_sim
from gue_sim.analysis.accessor import Analysis
from gue_sim.analysis.plots.kinds import KINDS
from gue_sim.analysis.plots.options import signature_of
from gue_sim.api.fitted import BettingFit, OfflineFit, OnlineFit


def public_objects():
    for name in [*gue_sim.__all__, "open"]:
        found = getattr(gue_sim, name)
        if isinstance(found, ModuleType):
            yield from ((f"{name}.{member}", getattr(found, member)) for member in found.__all__)
        else:
            yield name, found
    yield from ((f"plot.{kind}", draw) for kind, draw in KINDS.items())
    for owner in Analysis, OnlineFit, OfflineFit, BettingFit:
        for name, member in inspect.getmembers(owner, inspect.isfunction):
            if not name.startswith("_"):
                yield member.__qualname__, member


PUBLIC = dict(public_objects())


def parameters(thing):
    is_error = inspect.isclass(thing) and issubclass(thing, BaseException)
    signature = signature_of if thing in KINDS.values() else inspect.signature
    return [] if is_error else [name for name in signature(thing).parameters if name != "self"]


@pytest.mark.parametrize("name", PUBLIC)
def test_it_describes_each_parameter(name):
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", inspect.getdoc(PUBLIC[name]), re.M | re.S)
    headings = re.findall(r"^\S[^:\n]*", section[1] if section else "", re.M)
    assert set(parameters(PUBLIC[name])) == set(re.findall(r"\w+", " ".join(headings)))


@pytest.mark.slow
@pytest.mark.usefixtures("empty_folder")
@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"__name__": "__main__"}, name, None, 0)
    report = []
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert result.attempted, "It has no example."
    assert not result.failed, "".join(report)
