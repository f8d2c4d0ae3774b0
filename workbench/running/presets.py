"""A preset is a method with other defaults, under a name of its own."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from ..core import registry
from ..core.options import taken_by


@dataclass(frozen=True)
class Preset(registry.Method):
    """A method whose description is not its function's docstring."""

    description: str = ""

    @property
    def doc(self) -> str:
        return self.description


def preset(name: str, method: str, description: str, /, *, label: str | None = None, **defaults: Any) -> None:
    """Register a method again, with other defaults. It is then listed, run and compared by default as any other is.

    Args:
        name: What commands call it: letters, digits, - and _.
        method: The name of a method that is registered already.
        description: What it does, in a line.
        label: What a paper's tables and charts call it. If the method has an option `label`, this is that option.
        **defaults: The values of some of that method's options. With `lag="all"`, the preset is an offline method.
    """
    registered = registry.methods[method]
    written = registered.original or registered
    if label is not None and "label" in written.options.model_fields:
        defaults["label"] = label
        label = None
    resolved = written.resolve(defaults)
    values = {option: resolved[option] for option in defaults}

    function = partial(written.function, **written.of_function(values))
    function.__module__ = written.function.__module__  # by which the registry tells a built-in name from a plugin's
    attributes = {field.name: getattr(written, field.name) for field in fields(registry.Method)}
    attributes |= {"name": name, "function": function, "former": None, "label": label}
    if values.get("lag") == "all":
        attributes |= {"online": False, "make_stepper": None}
    elif written.make_stepper is not None:
        attributes["make_stepper"] = partial(written.make_stepper, **written.of_function(values))
    if written.fit is not None and taken_by(written.fit, values):
        attributes["fit"] = partial(written.fit, **taken_by(written.fit, values))
    registry.add_method(Preset(**attributes, description=description))
