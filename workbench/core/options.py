"""Validation of named values: a function's keyword-only parameters, a dataset's model, an experiment."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from types import NoneType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from .errors import InputError, unknown

STRICT = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, protected_namespaces=())
NOTHING = "none"  # stands for None in TOML and on the command line

Schema = TypeVar("Schema", bound=BaseModel)


def innermost(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function that was written, under any decorators and partial applications."""
    inner: Callable[..., Any] = inspect.unwrap(function)
    return innermost(inner.func) if isinstance(inner, partial) else inner


@cache
def options_of(function: Callable[..., Any]) -> type[BaseModel]:
    """The schema of a function's keyword-only parameters. Without an annotation, the default sets the type."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]

    # Only the options' annotations are evaluated: the others may name types imported for checkers alone.
    def options() -> None: ...

    options.__annotations__ = {p.name: p.annotation for p in parameters if p.annotation is not p.empty}
    hints = get_type_hints(options, getattr(innermost(function), "__globals__", {}), include_extras=True)
    fields: dict[str, Any] = {}
    for p in parameters:
        implied = type(p.default) if isinstance(p.default, int | float | str) else Any
        fields[p.name] = (hints.get(p.name, implied), ... if p.default is p.empty else p.default)
    return create_model("Options", __config__=STRICT, **fields)


def as_known(name: str, known: Iterable[str]) -> str:
    """The one `known` name that it differs from only in case or in spaces around it; or else itself."""
    alike = {own for own in known if own.casefold() == name.strip().casefold()}
    return alike.pop() if len(alike) == 1 else name


def _meaning(word: str, annotation: Any) -> str | None:
    choices = _choices(annotation)
    kinds = get_args(annotation)
    word = as_known(word, choices)
    return None if word.lower() == NOTHING and word not in choices and NoneType in kinds and str not in kinds else word


def _choices(annotation: Any) -> list[str]:
    """The words that a `Literal` allows, also within a union."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for inner in get_args(annotation) for word in _choices(inner)]


def validate_part(schema: type[BaseModel], values: Mapping[str, Any], where: str, noun: str) -> None:
    """`validate` for some of a schema's fields, each by itself."""
    fields: dict[str, Any] = {key: (schema.model_fields[key].annotation, schema.model_fields[key]) for key in values}
    if fields:
        validate(create_model("Part", __config__=schema.model_config, **fields), values, where, noun)


def validate(schema: type[Schema], values: Mapping[str, Any], where: str, noun: str = "option") -> Schema:
    """Check `values` against `schema`, and raise an `InputError` that starts with `where` if they fail."""
    for key in values:
        if key not in schema.model_fields:
            hint = (
                ": options are the parameters after a * in its signature"
                if noun == "option" and not schema.model_fields
                else ""
            )
            raise InputError(f"{where}: {unknown(noun, key, schema.model_fields)}{hint}")
    words = {key: word for key, word in values.items() if isinstance(word, str)}
    spelt = {key: _meaning(word, schema.model_fields[key].annotation) for key, word in words.items()}
    try:
        return schema.model_validate({**values, **spelt})
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not first["loc"]:
            raise InputError(f"{where}: {cause}") from None
        key = str(first["loc"][0])
        if key not in values:
            raise InputError(f"{where}: the {noun} {key!r} is missing") from None
        raise InputError(f"{where}: {key} = {values[key]!r}: {cause[0].lower()}{cause[1:]}") from None


def describe_fields(schema: type[BaseModel]) -> dict[str, dict[str, Any]]:
    """Each field's default, allowed values and description, for listings."""
    signs = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
    described = {}
    for name, field in schema.model_fields.items():
        kind = inspect.formatannotation(field.annotation)
        limits = [f"{sign} {getattr(m, a)}" for m in field.metadata for a, sign in signs.items() if hasattr(m, a)]
        described[name] = {
            "default": None if field.is_required() else field.get_default(call_default_factory=True),
            "required": field.is_required(),
            "allowed": ", ".join([kind, *limits]),
            "description": field.description or "",
        }
    return described
