"""From a config to a Study, a Plan, and one Dask graph."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""The built-in configs: inside the package when it comes from a wheel, beside it in a checkout."""
