"""Validation of named values: a function's keyword-only parameters, a dataset's model, an experiment.

Each set of values has a schema, which is a Pydantic model. This module makes one from a function's signature, checks
values against it with messages that name the place and the cause, and describes its fields for listings.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError, create_model
from pydantic.fields import FieldInfo

from .errors import InputError, unknown

STRICT = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, protected_namespaces=())
NOTHING = "none"  # stands for None in TOML and on the command line

# The attributes of Pydantic's constraints, and how a listing spells each.
_LIMIT_WORDS = {
    "gt": ">",
    "ge": ">=",
    "lt": "<",
    "le": "<=",
    "multiple_of": "a multiple of",
    "min_length": "length >=",
    "max_length": "length <=",
}

Schema = TypeVar("Schema", bound=BaseModel)


@dataclass(frozen=True)
class SearchRange:
    """The values among which `tune` searches for an option's best. Any valid value can still be set.

    It goes into the option's annotation: `prune: Annotated[float, SearchRange(1e-6, 0.1, log=True)] = 1e-4`. Of a
    method that declares any, the numbers that declare none are left at their defaults.

    Args:
        low: The least value.
        high: The greatest.
        log: Whether to search on a logarithmic scale, as suits a value whose order of magnitude is in doubt.
    """

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        if not -math.inf < self.low < self.high < math.inf:
            raise InputError(f"a search range needs finite ends, the lower first, and not {self.low} and {self.high}")
        if self.log and self.low <= 0:
            raise InputError(f"a search range on a log scale must be above 0, and not from {self.low}")

    def __str__(self) -> str:
        return f"from {self.low:g} to {self.high:g}" + (" on a log scale" if self.log else "")


def innermost(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function that was written, under any decorators and partial applications."""
    inner: Callable[..., Any] = inspect.unwrap(function)
    return innermost(inner.func) if isinstance(inner, partial) else inner


@cache
def options_of(function: Callable[..., Any]) -> type[BaseModel]:
    """The schema of a function's keyword-only parameters. Without an annotation, the default sets the type."""
    parameters = inspect.signature(function).parameters.values()
    options = [parameter for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    annotations = _evaluated_annotations(function, options)

    fields: dict[str, Any] = {}
    for option in options:
        implied_type = type(option.default) if isinstance(option.default, int | float | str) else Any
        default = ... if option.default is option.empty else option.default
        fields[option.name] = (annotations.get(option.name, implied_type), default)
    return create_model("Options", __config__=STRICT, **fields)


@cache
def joined_options(first: Callable[..., Any], second: Callable[..., Any]) -> type[BaseModel]:
    """The schema of two functions' options together. An option that both have is one, and must have one default."""
    fields = dict(options_of(first).model_fields)
    for name, field in options_of(second).model_fields.items():
        known = fields.setdefault(name, field)
        if repr(known.default) != repr(field.default):
            raise InputError(f"both a method and its fit have the option {name}, so give it the same default in both")
    definitions: dict[str, Any] = {name: (field.annotation, field) for name, field in fields.items()}
    return create_model("Options", __config__=STRICT, **definitions)


def taken_by(function: Callable[..., Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values that are options of a function."""
    return {name: value for name, value in values.items() if name in options_of(function).model_fields}


def _evaluated_annotations(function: Callable[..., Any], options: list[inspect.Parameter]) -> dict[str, Any]:
    """The types of the options alone. The other parameters may name types that are imported only for checkers."""

    def holder() -> None: ...

    annotated = [option for option in options if option.annotation is not option.empty]
    holder.__annotations__ = {option.name: option.annotation for option in annotated}
    namespace = getattr(innermost(function), "__globals__", {})
    return get_type_hints(holder, namespace, include_extras=True)


def keys_of(schema: type[BaseModel]) -> list[str]:
    """A schema's fields, and any keys that its class method `more_keys` allows, such as the options of plugins."""
    more_keys = getattr(schema, "more_keys", list)
    return list(dict.fromkeys([*schema.model_fields, *more_keys()]))


def as_known(name: str, known: Iterable[str]) -> str:
    """The one `known` name that it differs from only in case or in spaces around it; or else itself."""
    folded = name.strip().casefold()
    matches = {candidate for candidate in known if candidate.casefold() == folded}
    return matches.pop() if len(matches) == 1 else name


def validate(schema: type[Schema], values: Mapping[str, Any], where: str, noun: str = "option") -> Schema:
    """Check `values` against `schema`, and raise an `InputError` that starts with `where` if they fail."""
    _check_keys(schema, values, where, noun)

    interpreted = dict(values)
    for key, value in values.items():
        if isinstance(value, str) and key in schema.model_fields:
            interpreted[key] = _interpret(value, schema.model_fields[key].annotation)

    try:
        return schema.model_validate(interpreted)
    except ValidationError as error:
        raise InputError(f"{where}: {_first_cause(error, values, noun)}") from None


def validate_part(schema: type[BaseModel], values: Mapping[str, Any], where: str, noun: str) -> None:
    """`validate` for some of a schema's fields, each by itself."""
    fields: dict[str, Any] = {}
    for key in values:
        field = schema.model_fields.get(key)
        fields[key] = (Any, None) if field is None else (field.annotation, field)
    if fields:
        part = create_model("Part", __config__=schema.model_config, **fields)
        validate(part, values, where, noun)


def _check_keys(schema: type[BaseModel], values: Mapping[str, Any], where: str, noun: str) -> None:
    for key in values:
        if key in schema.model_fields or key in keys_of(schema):
            continue
        message = f"{where}: {unknown(noun, key, keys_of(schema))}"
        if noun == "option" and not schema.model_fields:
            message += ": options are the parameters after a * in its signature"
        if hasattr(schema, "more_keys"):
            message += " (if it is a plugin's, load that with --plugin)"
        raise InputError(message)


def _interpret(word: str, annotation: Any) -> str | None:
    """What a user means by a word: a choice in its proper case, or None for "none" where that is no valid text."""
    choices = choices_of(annotation)
    word = as_known(word, choices)
    if word in choices or word.lower() != NOTHING:
        return word
    alternatives = get_args(annotation)
    return None if NoneType in alternatives and str not in alternatives else word


def choices_of(annotation: Any) -> list[str]:
    """The words that a `Literal` allows, also within a union."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    words = []
    for inner in get_args(annotation):
        words += choices_of(inner)
    return words


def _first_cause(error: ValidationError, values: Mapping[str, Any], noun: str) -> str:
    """The first of Pydantic's complaints, as the end of a one-line message."""
    complaint = error.errors()[0]
    cause = complaint["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if not complaint["loc"]:  # it is about the values as a whole
        return cause
    key = str(complaint["loc"][0])
    if key not in values:
        return f"the {noun} {key!r} is missing"
    return f"{key} = {values[key]!r}: {cause[0].lower()}{cause[1:]}"


def describe_fields(schema: type[BaseModel]) -> dict[str, dict[str, Any]]:
    """Each field's default, allowed values and description, for listings."""
    described = {}
    for name, field in schema.model_fields.items():
        allowed = [_spell_type(field.annotation), *_spell_limits(field.metadata)]
        if (search_range := search_range_of(field)) is not None:
            allowed.append(f"tuned {search_range}")
        described[name] = {
            "default": None if field.is_required() else field.get_default(call_default_factory=True),
            "required": field.is_required(),
            "allowed": ", ".join(allowed),
            "description": field.description or "",
        }
    return described


def search_range_of(field: FieldInfo) -> SearchRange | None:
    """The one that an option declares."""
    declared = [extra for extra in _extras_of(field) if isinstance(extra, SearchRange)]
    return declared[-1] if declared else None


def limits_of(field: FieldInfo) -> dict[str, Any]:
    """The limits on an option's value, by Pydantic's names for them, such as `gt` and `le`."""
    return _limits(_extras_of(field))


def _extras_of(field: FieldInfo) -> list[Any]:
    """What is annotated to an option's type, or to a member of its union, as in `Annotated[int, ...] | None`."""
    extras: list[Any] = []
    if get_origin(field.annotation) in (Union, UnionType):
        for member in get_args(field.annotation):
            extras += getattr(member, "__metadata__", ())
    return [*extras, *field.metadata]


def _spell_type(annotation: Any) -> str:
    """A type as a user reads it, with the limits on its parts in brackets: `list[float (> 0)] (length 2) | None`."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        spelt = _spell_type(arguments[0])
        limits = _spell_limits(arguments[1:])
        return f"{spelt} ({', '.join(limits)})" if limits else spelt
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]"
    if origin in (Union, UnionType):
        return " | ".join(map(_spell_type, arguments))
    if arguments:
        return f"{_spell_type(origin)}[{', '.join(map(_spell_type, arguments))}]"
    if isinstance(annotation, list):  # the parameters of a Callable
        return f"[{', '.join(map(_spell_type, annotation))}]"
    if annotation is NoneType:
        return "None"
    if annotation is ...:
        return "..."
    return str(getattr(annotation, "__name__", annotation))


def _limits(metadata: Iterable[Any]) -> dict[str, Any]:
    """The limits among the extras of an `Annotated`. Other extras are left out."""
    constraints = []
    for extra in metadata:
        constraints += extra.metadata if isinstance(extra, FieldInfo) else [extra]

    limits = {}
    for constraint in constraints:
        for attribute in _LIMIT_WORDS:
            limit = getattr(constraint, attribute, None)
            if limit is not None:
                limits[attribute] = limit
    return limits


def _spell_limits(metadata: Iterable[Any]) -> list[str]:
    """Such as "> 0" and "length 2"."""
    bounds = {_LIMIT_WORDS[attribute]: limit for attribute, limit in _limits(metadata).items()}
    if "length >=" in bounds and bounds["length >="] == bounds.get("length <="):
        bounds["length"] = bounds.pop("length >=")
        del bounds["length <="]
    return [f"{words} {bound}" for words, bound in bounds.items()]
