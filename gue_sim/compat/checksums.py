"""The checksums `code` and `code_state` that every record of the user's code has held since the first release.

They miss some edits, so gue_sim.user.code_scan decides wherever a store has its checksums too. These stay because older
stores have no others, and because the name of a study's default folder is made from them. They must never change.
"""

import dis
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from gue_sim.core.digests import ArrayDigests
from gue_sim.core.manifest import Entry
from gue_sim.core.part import Part, public_name_of
from gue_sim.core.records import Records, flatten, is_of_code
from gue_sim.user.vectorized import Vectorized

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
_HOUSEKEEPING = {
    "__dict__",
    "__weakref__",
    "__doc__",
    "__module__",
    "_abc_impl",
    "__firstlineno__",
    "__slotnames__",
}


_FIRST_MODULES = {
    "analysis.foreign": "from_frame",
    "analysis.summary": "summarize",
    "api.betting": "betting",
    "cli.api": "run simulate",
    "engine.baselines.classical": "TInterval ZInterval",
    "engine.baselines.ellipse": "BootstrapInterval Powell",
    "engine.baselines.function": "FunctionProcedure Sequence",
    "engine.baselines.sequences": "Catoni EmpiricalBernstein",
    "engine.calibrators.analytic": "BerryEsseen ClosedForm",
    "engine.calibrators.bootstrap": "Bootstrap Parametric",
    "engine.calibrators.central": "Central",
    "engine.calibrators.guarded": "Guarded",
    "engine.calibrators.safe_bayes": "SafeBayes",
    "engine.calibrators.simple": "Fixed FunctionCalibrator Uniform",
    "engine.fit": "offline online",
    "engine.gue": "Offline Online",
    "engine.losses.function": "FunctionLoss",
    "engine.losses.hinge": "Hinge",
    "engine.losses.kmeans": "KMeans",
    "engine.losses.location": "Absolute Quantile Squared",
    "engine.losses.quantile_regression": "QuantileRegression",
    "engine.losses.regression": "Expectile Huber LeastSquares Logistic",
    "engine.losses.savage": "Savage",
    "engine.losses.threshold": "Threshold",
    "engine.procedures.asymptotic": "Asymptotic",
    "engine.procedures.betting.procedure": "Betting",
    "engine.procedures.monitored": "Monitored",
    "engine.procedures.result": "Result",
    "engine.procedures.sandwich": "Sandwich",
    "errors": "BadInput RunError SampleWarning",
    "scenario.distributions.anova": "Anova AnovaCrossed",
    "scenario.distributions.clusters": "Clusters",
    "scenario.distributions.files": "Empirical Observed",
    "scenario.distributions.function": "FunctionDistribution",
    "scenario.distributions.regression": "Linear LogisticModel TwoNormals",
    "scenario.distributions.univariate": "Beta Exponential Lognormal Normal Scipy StudentT Triangular",
    "scenario.selection": "FileDrawer Selection TukeyFences",
    "scenario.stopping": "FirstMiss FirstRejection FixedSize FunctionRule Reject SumOfSquares",
    "store.reading": "open_store",
}
_RECORDED_AS = {name: f"gue_sim.{module}" for module, names in _FIRST_MODULES.items() for name in names.split()}
"""The checksums name our public classes and functions by the module in which each was first released."""


def _is_users_file(file: str | None) -> bool:
    library = file is None or file.startswith(_LIBRARIES) or "-packages" in file
    return not library and str(file).endswith(".py")


class CodeFingerprint:
    """The two checksums of everything of the user's that an object can run or read.

    `state` covers what the first release left out of `checksum`. It is None where there is no such thing.
    """

    def __init__(self, root: Any, core: Any, digests: ArrayDigests | None = None) -> None:
        """The package that `core` comes from counts as the user's, even if it is installed."""
        self._digests = digests or ArrayDigests()
        self._seen: dict[int, Any] = {}
        self._hash = hashlib.sha256()
        self._package = str(getattr(getattr(core, "func", core), "__module__", "")).partition(".")[0]
        self._for_state: list[Any] = []
        self._visit(root)
        self.checksum = self._hash.hexdigest()[:16]
        self._hash = hashlib.sha256()
        for item in self._for_state:  # which may grow meanwhile
            self._visit(item)
        self.state = self._hash.hexdigest()[:16] if self._for_state else None

    def _is_users(self, name: str | None) -> bool:
        package = (name or "__main__").partition(".")[0]
        if package == "gue_sim":
            return False
        module = sys.modules.get(name or "__main__")
        if module and package != "__main__" and _is_users_file(getattr(module, "__file__", None)):
            return True
        return module is None or package == "__main__" or package == self._package not in sys.stdlib_module_names

    def _visit(self, *items: Any) -> None:
        for item in items:
            if item is None or isinstance(item, str | bytes | int | float | complex):
                self._hash.update(repr(item).encode() + b";")
            elif isinstance(item, tuple):
                self._visit(len(item), *item)
            elif id(item) in self._seen:
                self._visit("again", self._seen[id(item)][0])
            else:
                self._seen[id(item)] = len(self._seen), item  # holding it keeps its id from being reused
                self._visit(*self._contents(item))

    def _contents(self, item: Any) -> Iterator[Any]:
        if isinstance(item, list):
            yield tuple(item)
        elif isinstance(item, dict):
            yield from item.items()
        elif isinstance(item, set | frozenset):
            yield from sorted(item, key=repr)
        elif isinstance(item, np.ndarray) and item.dtype != object:
            self._for_state += [np.ma.getmaskarray(item)] if np.ma.is_masked(item) else []
            yield from (str(item.dtype), item.shape, self._digests.of(item))
        elif isinstance(item, partial):
            yield from (item.func, item.args, item.keywords)
        elif isinstance(item, MethodType):
            yield from (item.__func__, item.__self__)
        elif isinstance(item, property | cached_property):
            yield item.fget if isinstance(item, property) else item.func
        elif isinstance(item, CodeType):
            for step in dis.get_instructions(item):
                yield from (step.opname, step.argval)
        elif isinstance(item, ModuleType):
            yield item.__name__
        elif isinstance(item, FunctionType | type) and self._is_users(item.__module__):
            yield from self._function(item) if isinstance(item, FunctionType) else self._class(item)
        elif isinstance(item, Vectorized):
            yield from ("vectorized", item.batch, item.__wrapped__)
        elif hasattr(item, "__wrapped__"):
            yield item.__wrapped__
        elif isinstance(item, type) or inspect.isroutine(item):
            self._for_state += _held_by_library(item)
            yield from _recorded_name(item)
        elif item is np.random.mtrand._rand:  # every scipy distribution holds it, and it differs in each process
            yield "numpy's global generator"
        else:
            yield from self._instance(item)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        steps = list(_instructions(function.__code__))
        names = list(dict.fromkeys(step.argval for step in steps if step.opcode in dis.hasname))
        loaded = dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        used = [function.__globals__[name] for name in loaded if name in function.__globals__]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                used.append(cell.cell_contents)
        written = {step.argval for step in steps if step.opname == "STORE_ATTR"}
        self._for_state += [value for name, value in vars(function).items() if name in {*names} - written]
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__, *used)
        modules = [item for item in used if isinstance(item, ModuleType) and self._is_users(item.__name__)]
        for module in modules:
            for name in (name for name in names if name in vars(module)):
                yield (member := vars(module)[name])
                if isinstance(member, ModuleType) and member not in modules and self._is_users(member.__name__):
                    modules.append(member)
        for step in (step for step in steps if step.opname == "IMPORT_NAME"):
            with suppress(ImportError, ValueError):
                spec = find_spec(step.argval)
                if spec and _is_users_file(spec.origin) and not step.argval.startswith("gue_sim"):
                    yield Path(str(spec.origin)).read_bytes()

    @staticmethod
    def _class(cls: type) -> Iterator[Any]:
        yield cls.__bases__
        for name, member in vars(cls).items():
            if name not in _HOUSEKEEPING and not name.startswith(("__dataclass_", "__annotat")):
                yield from (name, member)

    def _instance(self, item: Any) -> Iterator[Any]:
        """What pickling would save: its class and state."""
        yield type(item)
        if type(item).__module__.startswith("gue_sim.") and isinstance(item, Part):
            yield from item.settings().values()  # and not what it has cached
            yield from [0.5] * (type(item).__name__ == "Absolute")  # its q, which is no setting
        elif type(item).__module__.startswith("scipy.stats") and hasattr(item, "dist"):  # a frozen distribution
            standard = type(item.dist) is type(getattr(sys.modules["scipy.stats"], item.dist.name, None))
            self._for_state += [] if standard else [item.dist]
            yield from (item.dist.name, item.args, item.kwds)
        else:
            if type(item) is getattr(sys.modules.get("scipy.stats"), "Normal", None):
                self._for_state.append("sent with its parameters")  # as it was not by the first release
            try:
                reduced = item.__reduce_ex__(4)
                saved = (
                    [reduced] if isinstance(reduced, str) else [*reduced[1:3], *(list(x or ()) for x in reduced[3:5])]
                )
            except Exception:
                self._for_state += [vars(item)] if getattr(item, "__dict__", None) else []
                return
            yield from saved


def _recorded_name(item: Any) -> tuple[Any, Any]:
    module, name = getattr(item, "__module__", None), getattr(item, "__qualname__", None)
    if str(module).startswith("gue_sim.") and name in _RECORDED_AS:
        return _RECORDED_AS[name], public_name_of(item) if isinstance(item, type) else name
    return module, name


def _held_by_library(routine: Any) -> list[Any]:
    """The data in a function that a library made, or behind a method such as `table.get`."""
    held = [getattr(routine, "__self__", None)]
    for cell in getattr(routine, "__closure__", None) or ():
        with suppress(ValueError):
            held.append(cell.cell_contents)
    made = "<locals>" in getattr(routine, "__qualname__", "") or held[0] is not None
    return [item for item in held if made and isinstance(item, np.ndarray | dict | tuple | int | float)]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield step
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)


def checksums_differ(entry: Entry, key: str, record: Records) -> bool:
    """Whether these checksums show an edit in one part of a stored cell. The first release had no `code_state`."""
    before, now = flatten({key: entry.settings[key]}), flatten({key: record})
    known = [name for name in now if is_of_code(name) and (entry.revision or name.endswith(".code"))]
    return any(before.get(name) != now[name] for name in known)
