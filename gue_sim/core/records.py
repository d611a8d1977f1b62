"""A cell's settings as a store records them: nested plain values, by config key."""

from typing import Any

Records = dict[str, Any]
PER_CONDITION, PER_REPLICATION = SHARED = "per_condition", "per_replication"
"""The config keys of the functions whose values other functions share."""


def shared_keys(settings: Records) -> set[str]:
    """Return the keys, such as `per_condition.x`, of the shared values that a cell uses."""
    return {key for key in settings if key.partition(".")[0] in SHARED}


def flatten(settings: Records, prefix: str = "") -> Records:
    """Return the settings by dotted key, as they are typed in a command. A part's own key holds its name."""
    flat: Records = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= flatten(value, prefix if f"{prefix}{key}" == "distribution.parameters" else f"{prefix}{key}.")
        else:
            flat[prefix[:-1] if key == "_name_" else f"{prefix}{key}"] = value
    return flat


def is_of_code(key: str) -> bool:
    """Whether a dotted key holds a checksum of the user's code."""
    return key.endswith((".code", ".code_state"))
