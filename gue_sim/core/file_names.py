"""Names for arrays that every file system can hold.

Each array is a folder, and users choose the names of factors and extras. macOS and Windows take `R2` and `r2` for
the same folder, and Windows forbids some characters and the names of its devices.
"""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count

TEMPORARY = ".tmp"
_FORBIDDEN_CHARACTERS = r'<>:"/\\|?*\x00-\x1f'
_DEVICES = r"con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]"
_NOT_PORTABLE = re.compile(
    rf"[{_FORBIDDEN_CHARACTERS}]|^({_DEVICES}) *(\.|$)|[. ]$|^$|{re.escape(TEMPORARY)}$", re.IGNORECASE
)
_LONGEST = 255
"""Bytes in the name of a folder."""
_KEPT_CHARACTERS = 40


def stored_names(names: Iterable[str], existing: dict[str, str], reserved: Iterable[str]) -> dict[str, str]:
    """The folder of each array. The `existing` arrays keep theirs, and `reserved` names belong to other files.

    Of new names that clash, the one in lower case stays as it is. All of gue_sim's own names are in lower case.
    """
    stored, taken = dict(existing), {*map(_folded, (*existing.values(), *reserved))}
    new = sorted({*names} - existing.keys(), key=lambda name: (not name.isascii(), name != name.lower(), name))
    for name in new:
        if _folded(name) not in taken and not _NOT_PORTABLE.search(name) and len(name.encode()) <= _LONGEST:
            stored[name] = name
            taken.add(_folded(name))
    for name in (name for name in new if name not in stored):
        stem = re.sub(rf"[{_FORBIDDEN_CHARACTERS}. ]", "_", name[:_KEPT_CHARACTERS])
        stored[name] = next(f"{stem}_{i}" for i in count(1) if _folded(f"{stem}_{i}") not in taken)
        taken.add(_folded(stored[name]))
    return stored


def _folded(name: str) -> str:
    """The same for any two names that a file system may take for one."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())
