"""Sorting `KEY=VALUE` settings by whom they are for. `--set`, an experiment's `[set]` and `set=` all come here."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ..core import registry
from ..core.errors import InputError, unknown

MODEL = "model"


@dataclass(frozen=True)
class Settings:
    """Settings, sorted.

    Attributes:
        values: Scenarios' parameters and datasets' model values.
        options: By method or metric.
        told: The model values that methods get in place of the dataset's own, from `model.KEY`.
    """

    values: dict[str, Any]
    options: dict[str, dict[str, Any]]
    told: dict[str, Any]

    @classmethod
    def sort(
        cls,
        given: Mapping[str, Any] | None,
        keys: Collection[str],
        owners: Collection[registry.Plugin],
        model: Collection[str] = (),
    ) -> "Settings":
        """Every setting must be one of the sources' `keys`, an option of one of the `owners`, or of the `model`."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"set takes a dict of values by their keys, and not {given!r}")
        settings = cls({}, {}, {})
        names = {owner.name for owner in owners}
        for key, value in (given or {}).items():
            owner, dot, option = key.partition(".")
            if not dot and key in keys:
                settings.values[key] = value
            elif not dot:
                meant = [f"{owner.name}.{key}" for owner in owners if key in owner.options.model_fields]
                if key in model and not meant:
                    raise InputError(f"{key} is no parameter here; to tell the methods of it, write {MODEL}.{key}")
                raise InputError(f"{key} is an option; write {meant[0]}" if meant else unknown("parameter", key, keys))
            elif owner in names:
                settings.options.setdefault(owner, {})[option] = value
            elif owner == MODEL and option in model:
                settings.told[option] = value
            elif owner == MODEL and model:
                raise InputError(f"{key}: {unknown('model value', option, model)}")
            elif owner in registry.methods:
                raise InputError(f"{key} is set, but the method {owner} is not being run")
            else:
                raise InputError(f"{key}: {unknown('method or metric', owner, names)}")
        return settings

    def values_for(self, keys: Collection[str]) -> dict[str, Any]:
        return {key: value for key, value in self.values.items() if key in keys}

    def told_of(self, model: Collection[str]) -> dict[str, Any]:
        return {key: value for key, value in self.told.items() if key in model}

    def options_for(self, owner: registry.Plugin) -> dict[str, Any]:
        return owner.resolve(self.options.get(owner.name, {}))


def owner_of(key: str) -> str | None:
    """The method, metric or `model` that a key is for; None for a parameter or a dataset's own value."""
    owner, dot, _ = key.partition(".")
    return owner if dot else None


def with_keywords(given: Any, keywords: Mapping[str, Any], owner: registry.Plugin, prefix: str) -> dict[str, Any]:
    """The settings `given` as `set=`, and the `keywords` that are short for `<prefix>KEY`, together."""
    if given is not None and "set" in owner.options.model_fields:  # the owner has an option of that very name
        given, keywords = None, {**keywords, "set": given}
    if not isinstance(given, Mapping | None):
        raise InputError(f"set takes a dict of values by their keys, and not {given!r}")
    if keywords.keys() - owner.options.model_fields.keys():
        owner.resolve(keywords)  # which names the unknown one
    spelt = {f"{prefix}{key}": value for key, value in keywords.items()}
    for key in spelt.keys() & (given or {}).keys():
        raise InputError(f"{key} is given twice: in set, and as a keyword")
    return {**(given or {}), **spelt}
