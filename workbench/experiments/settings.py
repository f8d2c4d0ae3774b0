"""Sorting `KEY=VALUE` settings by whom they are for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from .. import registry
from ..errors import InputError, unknown


@dataclass(frozen=True)
class Settings:
    """Values for the sources (scenario parameters and model values), and options by method or metric."""

    values: dict[str, Any]
    options: dict[str, dict[str, Any]]

    @classmethod
    def sort(cls, given: Mapping[str, Any], keys: Collection[str], owners: Collection[registry.Plugin]) -> "Settings":
        """Every setting must be for someone: one of the sources' `keys`, or an option of one of the `owners`."""
        settings = cls({}, {})
        names = {owner.name for owner in owners}
        for key, value in given.items():
            owner, dot, option = key.partition(".")
            if not dot and key in keys:
                settings.values[key] = value
            elif not dot:
                meant = [f"{owner.name}.{key}" for owner in owners if key in owner.options.model_fields]
                raise InputError(f"{key} is an option; write {meant[0]}" if meant else unknown("parameter", key, keys))
            elif owner in names:
                settings.options.setdefault(owner, {})[option] = value
            elif owner in registry.methods:
                raise InputError(f"{key} is set, but the method {owner} is not being run")
            else:
                raise InputError(f"{key}: {unknown('method', owner, names)}")
        return settings

    def values_for(self, keys: Collection[str]) -> dict[str, Any]:
        return {key: value for key, value in self.values.items() if key in keys}

    def options_for(self, owner: registry.Plugin) -> dict[str, Any]:
        return owner.resolve(self.options.get(owner.name, {}))
