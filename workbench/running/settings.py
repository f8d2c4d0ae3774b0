"""Sorting `KEY=VALUE` settings by what they are for. `--set`, an experiment's `[set]` and `set=` all come here.

A key has one of three forms:

    sigma           a scenario's parameter, or a dataset's value of [model] or [simulate]
    mha.lookahead   an option of a method or a metric, which is called the key's owner
    model.sigma     a model value that the methods are told, while the data stay as they are
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ..core import registry
from ..core.errors import InputError, unknown

MODEL = "model"


@dataclass(frozen=True)
class Settings:
    """Settings, sorted by what they are for.

    Attributes:
        values: Scenarios' parameters and datasets' model values.
        options: The options of each method or metric, by its name.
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
        """Sort settings, and raise an `InputError` for any that nothing here takes.

        Args:
            given: The values by their keys.
            keys: The names of the sources' parameters or model values.
            owners: The methods and metrics whose options may be set.
            model: The names of the model values that the methods may be told.
        """
        _check_is_mapping(given)
        settings = cls(values={}, options={}, told={})
        owner_names = {owner.name for owner in owners}
        for key, value in (given or {}).items():
            owner, dot, option = key.partition(".")
            if not dot:
                if key not in keys:
                    raise InputError(_unknown_plain_key(key, keys, owners, model))
                settings.values[key] = value
            elif owner in owner_names:
                settings.options.setdefault(owner, {})[option] = value
            elif owner == MODEL and option in model:
                settings.told[option] = value
            else:
                raise InputError(_unknown_dotted_key(key, owner_names, model))
        return settings

    def values_for(self, keys: Collection[str]) -> dict[str, Any]:
        """Those of the `values` that a source with these keys takes."""
        return {key: value for key, value in self.values.items() if key in keys}

    def told_of(self, model: Collection[str]) -> dict[str, Any]:
        """Those of the `told` values that a model with these keys has."""
        return {key: value for key, value in self.told.items() if key in model}

    def options_for(self, owner: registry.Plugin) -> dict[str, Any]:
        """All the options of a method or a metric, validated, with defaults for those that are not set."""
        return owner.resolve(self.options.get(owner.name, {}))


def owner_of(key: str) -> str | None:
    """The method, metric or `model` that a key is for; None for a parameter or a dataset's own value."""
    owner, dot, _ = key.partition(".")
    return owner if dot else None


def with_keywords(given: Any, keywords: Mapping[str, Any], owner: registry.Plugin, prefix: str) -> dict[str, Any]:
    """Merge the settings `given` as `set=` with the `keywords`, each of which is short for `<prefix>KEY`."""
    option_names = owner.options.model_fields.keys()
    if given is not None and "set" in option_names:  # `set=` is then the owner's option of that name.
        keywords = {**keywords, "set": given}
        given = None
    _check_is_mapping(given)
    if keywords.keys() - option_names:
        owner.resolve(keywords)  # This raises an error that names the unknown keyword.
    return merge_keywords(given, keywords, prefix)


def merge_keywords(given: Any, keywords: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """`with_keywords`, without a check of the keywords' names."""
    _check_is_mapping(given)
    merged = dict(given or {})
    for name, value in keywords.items():
        key = f"{prefix}{name}"
        if key in merged:
            raise InputError(f"{key} is given twice: in set, and as a keyword")
        merged[key] = value
    return merged


def _check_is_mapping(given: object) -> None:
    if not isinstance(given, Mapping | None):
        raise InputError(f"set takes a dict of values by their keys, and not {given!r}")


def _unknown_plain_key(
    key: str, keys: Collection[str], owners: Collection[registry.Plugin], model: Collection[str]
) -> str:
    """The message for a key without a dot, which says so if the user has only left out its owner."""
    for owner in owners:
        if key in owner.options.model_fields:
            return f"{key} is an option; write {owner.name}.{key}"
    if key in model:
        return f"{key} is no parameter here; to tell the methods of it, write {MODEL}.{key}"
    return unknown("parameter", key, keys)


def _unknown_dotted_key(key: str, owner_names: Collection[str], model: Collection[str]) -> str:
    owner, _, option = key.partition(".")
    if owner == MODEL and model:
        return f"{key}: {unknown('model value', option, model)}"
    if owner in registry.methods:
        return f"{key} is set, but the method {owner} is not being run"
    return f"{key}: {unknown('method or metric', owner, owner_names)}"
