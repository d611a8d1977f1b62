"""From the arguments of `simulate`, or from overrides and YAML files, to a StudySpec."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""The folder of built-in configs. It is inside the package in a wheel, and beside it in a checkout."""
