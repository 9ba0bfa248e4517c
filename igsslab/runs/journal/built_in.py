"""What identifies one of igsslab's own models: its public settings and its `behaviour_version`.

Private attributes play no part, so they may be renamed or reorganised at will. A change that makes
a model give other numbers for the same seed must raise its `behaviour_version` instead, so that
stored runs of the old behaviour are refused.

The names in this file are stored in journals, so they never change, even if the classes do.
"""

from __future__ import annotations

from typing import Any

_DISEASE_SETTINGS = ("latent_days", "infectious_days", "import_rate", "home_share")
_COAGULATION_STATE = ("segments", "seed", "step", "_changes", "_vessel", "_every", "_snapshots")


def is_built_in(kind: type) -> bool:
    """Return whether igsslab defines this class."""
    return kind.__module__.startswith("igsslab.")


def is_versioned_model(value: Any) -> bool:
    """Return whether this is a built-in model, and not of a user's subclass."""
    return is_built_in(type(value)) and hasattr(value, "behaviour_version")


def is_influenza(value: Any) -> bool:
    """Return whether this is an `Influenza`, which this layer cannot import."""
    return any(is_built_in(kind) and kind.__name__ == "Influenza" for kind in type(value).__mro__)


def versioned_name(kind: type) -> str:
    """Return the name of a class, followed by its `behaviour_version` if that is above 1."""
    version = getattr(kind, "behaviour_version", 1)
    return kind.__name__ if version == 1 else f"{kind.__name__} (version {version})"


def identifying_attributes(value: Any, attributes: dict[str, Any]) -> dict[str, Any]:
    """Return what identifies an object, given its attributes. For a user's object, that is all."""
    base = next(filter(is_built_in, type(value).__mro__), None)
    if base is None:
        return attributes
    if base.__name__ == "Rule":
        terms = tuple(value.weights.items())
        return {"selector": value.selector, "_terms": terms, "factors": value.factors}
    if base.__name__ == "Coagulation":
        # This is a run in progress, so all its state counts: by position, whatever its names.
        names = [*_COAGULATION_STATE, *list(attributes)[len(_COAGULATION_STATE) :]]
        return dict(zip(names, attributes.values(), strict=False))
    if not hasattr(base, "behaviour_version"):
        return attributes

    ignored = {name for name in attributes if name.startswith("_")}
    if base is not type(value):  # a user's subclass, whose own private attributes do count
        ignored &= set(vars(base)["__init__"].__code__.co_names)
    found = {name: item for name, item in attributes.items() if name not in ignored}
    if is_influenza(value):
        found |= {name: getattr(value, name) for name in _DISEASE_SETTINGS}
    if hasattr(base, "file_digests"):  # a command, which reads its files anew in each call
        found["files"] = value.file_digests()
    return found


def with_public_names(parts: dict[str, str]) -> dict[str, str]:
    """Translate a fingerprint by igsslab 0.1.0, which listed Influenza's private attributes."""
    parts = dict(parts)
    for model in [name.removesuffix("._network") for name in parts if name.endswith("._network")]:
        old_names = {name: f"{model}._settings[{name!r}]" for name in _DISEASE_SETTINGS}
        if all(old_name in parts for old_name in old_names.values()):
            del parts[f"{model}._network"]  # it follows from the town, which is compared
            del parts[f"{model}._settings"]
            parts |= {f"{model}.{name}": parts.pop(old) for name, old in old_names.items()}
    return parts
