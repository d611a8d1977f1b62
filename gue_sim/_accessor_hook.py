"""Registers `ds.gue` whenever both gue_sim and xarray have been imported, without importing xarray itself."""

import sys
import warnings
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any


def _register() -> None:
    """Register the accessor. A release of xarray that does not allow it must not break `import xarray`."""
    try:
        from gue_sim.analysis import accessor  # noqa: F401
    except Exception as error:
        warnings.warn(f"ds.gue is not available with this xarray ({error!r}). Use gue_sim.summarize(ds).", stacklevel=2)


class _AfterXarray:
    """An import hook that leaves finding xarray to the usual finders, and registers `ds.gue` once xarray has loaded."""

    def __init__(self) -> None:
        self.searching = False

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        if name != "xarray" or self.searching:
            return None
        self.searching = True
        try:
            spec = find_spec(name)
        finally:
            self.searching = False
        if spec and spec.loader:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                _register()

            spec.loader.exec_module = load_and_register  # type: ignore[method-assign]
        return spec


def install() -> None:
    """Register `ds.gue` now if xarray has been imported, and otherwise as soon as it is."""
    if "xarray" in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _AfterXarray())
