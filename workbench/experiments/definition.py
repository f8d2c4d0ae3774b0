"""An experiment as its author states it, and its TOML file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, field_validator, model_validator

from ..core import registry
from ..core.options import NOTHING, STRICT, as_known, validate
from ..core.recordings import PREFIX
from ..files.text import check_format, plain, read_toml, to_toml, with_known_keys
from ..running.settings import MODEL
from ..running.simulation import Source
from .sources import absolute, names_of

FORMAT = 1


def _with_dotted_keys(values: Any) -> Any:
    """TOML reads the bare key `ranked-bp.particles` as a table within a table. `phase_speeds` really is a table."""
    if not isinstance(values, Mapping):
        return values
    model_keys = {key for problem in registry.problems for key in problem.model_keys} - {MODEL}
    flat: dict[str, Any] = {}
    for key, value in values.items():
        is_whole_key = "." in key or (key in model_keys and key not in registry.methods)
        if isinstance(value, Mapping) and not is_whole_key:
            flat |= {f"{key}.{option}": inner_value for option, inner_value in value.items()}
        else:
            flat[key] = value
    return flat


DOTTED_KEYS = BeforeValidator(_with_dotted_keys)


class Case(BaseModel):
    """What holds for one scenario, dataset or collection alone, in place of what the experiment says for all.

    Attributes:
        trials: How many it gets.
        set: Its own settings, beside the experiment's.
        without: The methods that do not run on it.
        developed_on: Whether the built-in methods were developed with these data in view. The tables then say so.
    """

    model_config = STRICT

    trials: Annotated[int, Field(ge=1)] | None = None
    set: Annotated[dict[str, Any], DOTTED_KEYS] = {}
    without: list[str] = []
    developed_on: bool = False


class Suite(BaseModel):
    """The name and the version under which a frozen experiment is cited."""

    model_config = STRICT

    name: str
    version: Annotated[int, Field(ge=1)]


class Command(BaseModel):
    """A rival that is a program. The command alone may stand for this.

    Attributes:
        run: Its command, as one text or as a list of words.
        folder: Where it runs, and so where its relative paths count from.
    """

    model_config = STRICT

    run: str | list[str]
    folder: str = "."

    @model_validator(mode="before")
    @classmethod
    def _from_command(cls, given: Any) -> Any:
        return {"run": plain(given)} if isinstance(given, str | Path | list | tuple) else given


class Experiment(BaseModel):
    """Scenarios and datasets, crossed with methods, swept values and trials.

    A key of `set` and `sweep` is a scenario's parameter, a dataset's model value, `METHOD.OPTION`,
    `METRIC.OPTION` or `model.KEY`. A method is a name, or `NAME=METHOD` for a variant. `labels` has the names that
    a paper's tables and charts show in place of ours.
    """

    model_config = STRICT

    scenarios: list[str] = []
    datasets: list[str] = []
    methods: list[str] = []
    results: Annotated[dict[str, str], BeforeValidator(plain)] = {}
    commands: dict[str, Command] = {}
    plugins: list[str] = []
    trials: Annotated[int, Field(ge=1)] | None = None
    train_trials: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    seed: int = 0
    metric: str | None = None
    reference: str | None = None
    cutoff: Annotated[float, Field(gt=0)] | None = None
    order: Annotated[float, Field(ge=1, le=20)] = 2.0
    keep_tracks: bool = True
    set: Annotated[dict[str, Any], DOTTED_KEYS] = {}
    sweep: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], DOTTED_KEYS] = {}
    labels: Annotated[dict[str, str], DOTTED_KEYS] = {}
    cases: dict[str, Case] = {}
    suite: Annotated[Suite | None, Field(exclude=True)] = None  # a copy may be edited, so it is no longer the suite

    @field_validator("scenarios", "datasets", "methods", "plugins", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        """A single name needs no brackets."""
        if isinstance(value, Mapping):  # a table of variants
            return [f"{name}={method}" for name, method in value.items()]
        return [value] if isinstance(value, str) else value

    @property
    def rival_names(self) -> list[str]:
        """Those of its folders of `results`, and of its `commands`."""
        return [*self.results, *self.commands]

    def with_rivals_in(self, folder: Path) -> "Experiment":
        """The same, with its rivals' paths made absolute. They count from that folder."""
        results = {name: str(absolute(_within(folder, path))) for name, path in self.results.items()}
        commands = {
            name: Command(run=command.run, folder=str(absolute(_within(folder, command.folder))))
            for name, command in self.commands.items()
        }
        return self.model_copy(update={"results": results, "commands": commands})

    def case_of(self, source: Source) -> Case:
        """What holds for one source alone. Its own case comes before its collection's."""
        stated = [self.cases[name] for name in names_of(source) if name in self.cases]
        return stated[0] if stated else Case()

    def for_source(self, source: Source) -> "Experiment":
        """The experiment with the trials and the settings that hold for one source."""
        case = self.case_of(source)
        return self.model_copy(update={"trials": case.trials or self.trials, "set": self.set | case.set})

    def with_train_trials(self, count: int) -> "Experiment":
        """The same, with that many draws for a learned method to train on."""
        checked = validate(Experiment, {"train_trials": count}, "run", "argument")
        return self.model_copy(update={"train_trials": checked.train_trials})

    def toml(self) -> str:
        """The text of its experiment file."""
        fields = self.model_dump(exclude={"keep_tracks"} if self.keep_tracks else None)
        fields["set"] = _with_none_spelt(self.set)
        for name, case in self.cases.items():
            fields["cases"][name] = case.model_dump(exclude_defaults=True)
            if case.set:
                fields["cases"][name]["set"] = _with_none_spelt(case.set)
        stated = {key: value for key, value in fields.items() if value != []}
        return to_toml({"format": FORMAT} | stated)


def _with_none_spelt(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: NOTHING if value is None else value for key, value in settings.items()}


def read_experiment(path: Path) -> Experiment:
    """Read an experiment file, and load its plugins. Its paths count from its own folder."""
    document = with_known_keys(read_toml(path), ("format", *Experiment.model_fields), path)
    check_format(document, path, FORMAT)
    experiment = validate(Experiment, document, str(path), "key").with_rivals_in(path.parent)

    datasets = [name if name.startswith(PREFIX) else str(_beside(path, name)) for name in experiment.datasets]
    plugins = [str(_beside(path, name)) for name in experiment.plugins]
    for plugin in plugins:
        registry.load_plugin(plugin)

    names = _registered_spellings(experiment, path)
    return experiment.model_copy(update={"datasets": datasets, "plugins": plugins, **names})


def _beside(file: Path, name: str) -> Path:
    """A path that counts from the folder of `file`. One that was written on Windows serves elsewhere too."""
    path = file.parent / name
    return path if path.exists() else file.parent / name.replace("\\", "/")


def _within(folder: Path, path: str) -> Path:
    """No shell expands the ~ of `NAME=~/results`."""
    return folder / os.path.expanduser(path)  # noqa: PTH111 (it never raises)


def _scenario_or_folder(file: Path, name: str) -> str:
    """A folder may stand among the scenarios, since one with `[simulate]` is one."""
    folder = _beside(file, name)
    return str(absolute(folder)) if name not in registry.scenarios and folder.is_dir() else name


def _registered_spellings(experiment: Experiment, path: Path) -> dict[str, Any]:
    """The fields that hold names, with each name in the case that it is registered in."""
    scenario_names = [scenario.name for scenario in registry.scenarios]
    methods = {method.name: method for method in registry.methods}

    method_spellings = []
    variants = {}
    for spelling in experiment.methods:
        variant, equals, given_base = spelling.rpartition("=")
        base = as_known(given_base, methods)
        method_spellings.append(variant + equals + base)
        if variant:
            variants[variant.strip()] = methods.get(base)

    metric = experiment.metric
    if metric:
        name, dot, part = metric.partition(".")
        metric = as_known(name, [known.name for known in registry.metrics]) + dot + part
    reference = experiment.reference
    if reference:
        reference = as_known(reference, [*variants, *experiment.rival_names, *methods])

    keys = _setting_keys(variants)
    return {
        "scenarios": [_scenario_or_folder(path, as_known(name, scenario_names)) for name in experiment.scenarios],
        "methods": method_spellings,
        "metric": metric,
        "reference": reference,
        "set": with_known_keys(experiment.set, keys, f"{path}, [set]"),
        "sweep": with_known_keys(experiment.sweep, keys, f"{path}, [sweep]"),
    }


def source_keys() -> list[str]:
    """Every key of `set` and `sweep` that some scenario or dataset could take."""
    model_keys = [key for problem in registry.problems for key in problem.model_keys]
    keys = model_keys + [f"model.{key}" for key in model_keys]
    for problem in registry.problems:
        keys += problem.simulate_keys
    for scenario in registry.scenarios:
        keys += scenario.options.model_fields
    return keys


def _setting_keys(variants: Mapping[str, registry.Method | None]) -> list[str]:
    """Every key that `set` and `sweep` could take. A variant of an unknown method is None, and has no keys."""
    keys = source_keys()
    owners: dict[str, registry.Plugin | None] = {method.name: method for method in registry.methods}
    owners |= {metric.name: metric for metric in registry.metrics}
    owners.update(variants)
    for name, owner in owners.items():
        if owner is not None:
            keys += [f"{name}.{option}" for option in owner.options.model_fields]
    return keys
