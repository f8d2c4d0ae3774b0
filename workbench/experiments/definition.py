"""An experiment as its author states it, and its TOML file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, field_validator

from ..core import registry
from ..core.options import NOTHING, STRICT, as_known, validate
from ..files.text import check_format, read_toml, to_toml, with_known_keys

FORMAT = 1


class Experiment(BaseModel):
    """Scenarios and datasets, crossed with methods, swept values and trials.

    A key of `set` and `sweep` is a scenario's parameter, a dataset's model value, `METHOD.OPTION`,
    `METRIC.OPTION` or `model.KEY`. A method is a name, or `NAME=METHOD` for a variant.
    """

    model_config = STRICT

    scenarios: list[str] = []
    datasets: list[str] = []
    methods: list[str] = []
    plugins: list[str] = []
    trials: Annotated[int, Field(ge=1)] | None = None
    seed: int = 0
    metric: str | None = None
    reference: str | None = None
    cutoff: Annotated[float, Field(gt=0)] | None = None
    order: Annotated[float, Field(ge=1, le=20)] = 2.0
    keep_tracks: bool = True
    set: dict[str, Any] = {}
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}

    @field_validator("scenarios", "datasets", "methods", "plugins", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        if isinstance(value, Mapping):  # a table of variants
            return [f"{name}={method}" for name, method in value.items()]
        return [value] if isinstance(value, str) else value

    @field_validator("set", "sweep", mode="before")
    @classmethod
    def _dotted(cls, values: Any) -> Any:
        """TOML reads the bare key `ranked-bp.particles` as a table within a table."""
        if not isinstance(values, Mapping):
            return values
        flat: dict[str, Any] = {}
        for key, value in values.items():
            nested = isinstance(value, Mapping) and "." not in key
            flat |= {f"{key}.{name}": item for name, item in value.items()} if nested else {key: value}
        return flat

    def toml(self) -> str:
        stated = self.model_dump(exclude={"keep_tracks"} if self.keep_tracks else None)
        stated["set"] = {key: NOTHING if value is None else value for key, value in self.set.items()}
        return to_toml({"format": FORMAT} | {key: value for key, value in stated.items() if value != []})


def read_experiment(path: Path) -> Experiment:
    """Read an experiment file, and load its plugins. Its paths count from its own folder."""
    document = with_known_keys(read_toml(path), ("format", *Experiment.model_fields), path)
    check_format(document, path, FORMAT)
    experiment = validate(Experiment, document, str(path), "key")
    paths = {key: [str(_beside(path, name)) for name in getattr(experiment, key)] for key in ("datasets", "plugins")}
    for plugin in paths["plugins"]:
        registry.load_plugin(plugin)
    return experiment.model_copy(update=paths | _known_names(experiment, path))


def _beside(file: Path, name: str) -> Path:
    """A path that was written on Windows serves elsewhere too."""
    return file.parent / (name if (file.parent / name).exists() else name.replace("\\", "/"))


def _known_names(experiment: Experiment, path: Path) -> dict[str, Any]:
    """The fields that hold names, with each in the case that it is registered in."""
    scenarios, methods, metrics = (
        {entry.name: entry for entry in kind} for kind in (registry.scenarios, registry.methods, registry.metrics)
    )
    chosen = [spelling.rpartition("=") for spelling in experiment.methods]
    variants = {name.strip(): methods.get(as_known(base, methods)) for name, _, base in chosen if name}
    models = [key for problem in registry.problems for key in problem.model.model_fields]
    keys = [*models, *(f"model.{key}" for key in models)]
    keys += [key for scenario in scenarios.values() for key in scenario.options.model_fields]
    owners = methods | metrics | variants
    keys += [f"{name}.{key}" for name, owner in owners.items() if owner for key in owner.options.model_fields]
    metric, dot, part = (experiment.metric or "").partition(".")
    return {
        "scenarios": [as_known(name, scenarios) for name in experiment.scenarios],
        "methods": [name + sign + as_known(base, methods) for name, sign, base in chosen],
        "metric": experiment.metric and as_known(metric, metrics) + dot + part,
        "reference": experiment.reference and as_known(experiment.reference, [*variants, *methods]),
        "set": with_known_keys(experiment.set, keys, f"{path}, [set]"),
        "sweep": with_known_keys(experiment.sweep, keys, f"{path}, [sweep]"),
    }
