"""Downloads public files with known checksums into the user's cache, once each."""

import os
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

from gue_sim.errors import BadInput

TIMEOUT_SECONDS = 30.0


def fetch(url: str, sha256: str) -> Path:
    """Return the path of a local copy of `url` that has this checksum. A damaged copy is downloaded again.

    The cache is the folder in GUE_SIM_CACHE, or else the user's cache folder. A file appears there under its final
    name only when it is complete and its checksum has been verified.
    """
    import pooch

    cache = Path(os.environ.get("GUE_SIM_CACHE") or pooch.os_cache("gue_sim")).expanduser()
    try:
        copy = pooch.retrieve(
            url,
            known_hash=f"sha256:{sha256}",
            fname=f"{sha256[:12].lower()}-{PurePosixPath(urlsplit(url).path).name}",
            path=cache,
            downloader=pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS),
        )
    except (OSError, ValueError) as error:  # Network and disk errors, and a wrong checksum.
        raise BadInput(
            f"Could not download {url} into {cache}: {error}\n"
            f"Get the file another way (its SHA-256 is {sha256}) and pass data.path=FILE."
        ) from error
    return Path(copy)
