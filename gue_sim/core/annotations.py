"""Users' functions whose annotations cannot be evaluated.

From Python 3.14, an annotation may name something that is imported only for type checkers. Reading the function's
signature, or pickling it by value, then raises NameError.
"""

import inspect
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

if sys.version_info >= (3, 14):
    from annotationlib import Format, get_annotations


def signature(function: Callable[..., Any]) -> inspect.Signature:
    if sys.version_info >= (3, 14):
        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def quote_undefined_annotations(function: FunctionType) -> None:
    """Replace a function's annotations by their text, if they name anything that is undefined."""
    if sys.version_info >= (3, 14):
        try:
            get_annotations(function)
        except NameError:
            function.__annotations__ = get_annotations(function, format=Format.STRING)
