"""Names of files and folders that every file system can hold.

Users choose the names of factors, extras and figures, and those become folders and files. But macOS and Windows treat
`R2` and `r2` as one name, and Windows forbids some characters and the names of its devices, such as `aux`.
"""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count

TEMPORARY_SUFFIX = ".tmp"
"""The suffix of a file that is still being written. A run deletes any such files that it finds in a store."""
_FORBIDDEN_CHARACTERS = r'<>:"/\\|?*\x00-\x1f'
_DEVICES = r"con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]"
_NOT_PORTABLE = re.compile(
    rf"[{_FORBIDDEN_CHARACTERS}]|^({_DEVICES}) *(\.|$)|[. ]$|^$|{re.escape(TEMPORARY_SUFFIX)}$", re.IGNORECASE
)
_MAX_NAME_BYTES = 255
_KEPT_CHARACTERS = 40
"""A name that has to be changed is cut to this length before it gets its number."""


def stored_names(
    names: Iterable[str], existing: dict[str, str], reserved: Iterable[str], suffix: str = ""
) -> dict[str, str]:
    """Map each name to a portable one, which is the name itself where possible, and otherwise one such as `R2_1`.

    `existing` is an earlier result, whose entries stay as they are. `reserved` lists the names of other files in the
    same folder. `suffix` is what the caller will append to each name, such as ".png".

    If new names clash, the one in lower case stays as it is. So gue_sim's own names, all in lower case, never change.
    """
    stored, taken = dict(existing), {*map(_folded, (*existing.values(), *reserved))}
    new = sorted({*names} - existing.keys(), key=lambda name: (not name.isascii(), name != name.lower(), name))
    for name in new:
        if _folded(name) not in taken and _is_portable(name + suffix):
            stored[name] = name
            taken.add(_folded(name))
    for name in (name for name in new if name not in stored):
        stem = re.sub(rf"[{_FORBIDDEN_CHARACTERS}. ]", "_", name[:_KEPT_CHARACTERS])
        stored[name] = next(f"{stem}_{i}" for i in count(1) if _folded(f"{stem}_{i}") not in taken)
        taken.add(_folded(stored[name]))
    return stored


def _is_portable(name: str) -> bool:
    return not _NOT_PORTABLE.search(name) and len(name.encode()) <= _MAX_NAME_BYTES


def _folded(name: str) -> str:
    """Return a key that is equal for any two names that some file system treats as one."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())
