"""Training a learned method, on recordings or on draws of a scenario."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from loky.backend.reduction import dumps

from ..core import registry, seeds
from ..core.compiled import refresh
from ..core.dataset import Dataset
from ..core.errors import InputError, RunError
from ..core.options import options_of, taken_by
from ..core.threads import one_blas_thread
from ..files.catalogue.names import named_apart
from ..files.loading import load_with, reconfigured
from ..files.locating import each_part, expanded, grouped
from ..files.text import plain
from .sameness import marks_of, true_points
from .settings import Settings, with_keywords
from .simulation import Source, draw_dataset, keys_of, problem_of, registered_scenario, seed_name
from .timing import stopwatch
from .trained import Trained, hash_training_code, read_trained

TRAIN_TRIALS = 20

Datasets = str | Path | Dataset | Iterable[str | Path | Dataset]


def train(
    method: str | Callable[..., Any],
    datasets: Datasets,
    *,
    train_trials: int | None = None,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    **options: Any,
) -> Trained:
    """Train a learned method, for `track` or `tracker` to use. A comparison trains by itself.

    Args:
        method: The name or the function of one that has a `fit`.
        datasets: Datasets that have a truth or labels, their folders, or scenarios.
        train_trials: The draws of each scenario; by default 20.
        seed: The seed of all randomness.
        set: The datasets' values or the scenarios' parameters, `METHOD.OPTION`, or `model.KEY`.
        **options: The method's options, for short.
    """
    name = method if isinstance(method, str) else registry.registered_name(method)
    if name is None:
        raise InputError("only a method that is registered with fit= can be trained")
    chosen = learned(registry.find_method(name))
    given = with_keywords(set, options, chosen, f"{chosen.name}.")
    sources = training_sources(chosen, datasets, given)
    keys = {key for source in sources for key in keys_of(source)}
    settings = Settings.sort(given, keys, [chosen], problem_of(sources[0]).model_keys)
    return train_on(chosen, sources, settings, train_trials, seed)


def trained_if_learned(method: str, scenario: str, **parameters: Any) -> Trained | None:
    """What `track` needs as `fitted`, to run any method on a scenario's draws."""
    return None if registry.find_method(method).fit is None else train(method, scenario, set=parameters)


def learned(method: registry.Method) -> registry.Method:
    """The method, once it is known to have something to train."""
    if method.fit is None:
        raise InputError(f"{method.name} is not a learned method: it has no fit=, and takes no fitted state")
    return method


def training_sources(
    method: registry.Method, given: Datasets, values: Mapping[str, Any], **load_arguments: Any
) -> list[Source]:
    """The scenarios and datasets that a user names, once they are known to be fit for the method to train on."""
    sources: list[Source] = []
    paths = []
    for entry in [given] if isinstance(given, str | Path | Dataset) else given:
        if isinstance(entry, Dataset):
            sources.append(entry)
        elif (scenario := registered_scenario(entry)) is not None:
            sources.append(scenario)
        else:
            paths += [file for part in each_part([entry]) for file in expanded(Path(part))]
    sources += [load_with(location, values, **load_arguments) for location in grouped(paths)]

    if not sources:
        raise InputError(f"{method.name} needs at least one dataset or scenario to train on")
    for source in sources:
        problem = problem_of(source).name
        if problem != method.problem:
            raise InputError(f"{method.name} trains on data of {method.problem}, but {source.name} is of {problem}")
        if isinstance(source, Dataset) and not source.has_answers:
            raise InputError(f"{source.name} has neither truth.csv nor labels.csv for {method.name} to train on")
    return named_apart(sources)


def train_on(
    method: registry.Method, sources: Sequence[Source], settings: Settings, train_trials: int | None, seed: int
) -> Trained:
    """Train on each recording once, and on `train_trials` draws of each scenario."""
    if train_trials is not None and (not isinstance(train_trials, int) or train_trials < 1):
        raise InputError(f"train_trials must be a whole number of at least 1, not {train_trials!r}")
    datasets = []
    for source in sources:
        values = settings.values_for(keys_of(source))
        configured = reconfigured(source, values) if isinstance(source, Dataset) else source
        for draw_seed in training_seeds(configured, train_trials, seed):
            datasets.append(training_draw(configured, draw_seed, values, settings.told))
    return fit_method(method, datasets, seed, settings.options_for(method))


def training_seeds(source: Source, train_trials: int | None, seed: int) -> list[int]:
    """The seeds of a source's training draws. A trial's seed is a hash of other names, so no trial has one of these."""
    is_recording = isinstance(source, Dataset) and not source.is_scenario
    count = 1 if is_recording else train_trials or TRAIN_TRIALS
    return [seeds.derive(seed, seed_name(source), "training", draw) for draw in range(count)]


def training_draw(source: Source, seed: int, parameters: Mapping[str, Any], told: Mapping[str, Any]) -> Dataset:
    """A dataset to train on, with the model that the method is told. Only a registered scenario needs `parameters`."""
    if not isinstance(source, Dataset):
        dataset = draw_dataset(source, seed, parameters)
    else:  # a copy, since the training may write into it
        dataset = deepcopy(source.for_trial(seed), {id(source.problem): source.problem})
    return dataset.with_model(**told) if told else dataset


def fit_method(method: registry.Method, datasets: list[Dataset], seed: int, options: Mapping[str, Any]) -> Trained:
    """Call a method's `fit` with those of the `options` that it takes, and pickle what it returns."""
    assert method.fit is not None
    parameters = taken_by(method.fit, method.resolve(options))
    defaults = _plain_defaults(method.fit)
    record: dict[str, Any] = {
        "method": method.former or method.base,
        "trained_on": describe_data([dataset.name for dataset in datasets]),
        "options": {name: value for name, value in plain(parameters).items() if value != defaults[name]},
        "code": hash_training_code(method),
        "marks": sorted({mark for dataset in datasets for mark in marks_of(dataset)}),
        "one_truth": _have_one_truth(datasets),
    }

    refresh()
    try:
        # The generator does not depend on the method's name, so that variants and presets can share a training.
        with one_blas_thread(), stopwatch() as watch:
            fitted = method.fit(datasets, seeds.generator(seed, "training"), **deepcopy(parameters))
    except InputError as error:
        raise InputError(f"{method.name} cannot be trained: {error}") from None
    except (Exception, SystemExit) as error:
        raise RunError(f"the training of {method.name} failed: {type(error).__name__}: {error}") from error
    if fitted is None:
        raise RunError(f"the training of {method.name} returned None; it must return the fitted state")

    try:
        trained = Trained(**record, seconds=watch.seconds, pickled=bytes(dumps(fitted)))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise RunError(f"the fitted state of {method.name} cannot be pickled, and so not kept: {cause}") from error
    _ = trained.fitted  # one that cannot be read again fails here, and not in each run
    return trained


def _plain_defaults(fit: Callable[..., Any]) -> dict[str, Any]:
    """Those of a training's options, in the types in which its record holds them."""
    return {name: plain(field.default) for name, field in options_of(fit).model_fields.items()}


def describe_data(names: Iterable[str]) -> str:
    """Such as "20 draws of targets-twelve, harbour", given the name of each dataset."""
    return ", ".join(name if count == 1 else f"{count} draws of {name}" for name, count in Counter(names).items())


def _have_one_truth(datasets: Sequence[Dataset]) -> bool:
    truths = {true_points(dataset).tobytes() for dataset in datasets}
    return len(datasets) > 1 and len(truths) == 1 and truths != {b""}


def with_fitted(
    method: registry.Method, fitted: Trained | str | Path | None, settings: Settings
) -> tuple[Trained | None, dict[str, Any]]:
    """The state that a user gives, checked, and the method's options. Those of its training are the state's."""
    if fitted is None and method.fit is not None:
        raise InputError(
            f"{method.name} is a learned method, and must be trained first: give --train DATASET or --fitted FILE; "
            "in Python, fitted=workbench.train(...)"
        )
    if fitted is None:
        return None, settings.options_for(method)

    fit = learned(method).fit
    assert fit is not None
    if not isinstance(fitted, Trained | str | Path):
        raise InputError(f"fitted takes what workbench.train returns, or its file, and not a {type(fitted).__name__}")
    trained = fitted if isinstance(fitted, Trained) else read_trained(fitted)
    if trained.method not in (method.base, method.former):
        where = "" if fitted is trained else f"{fitted}: "
        raise InputError(f"{where}this is the fitted state of {trained.method}, and not of {method.base}")

    given = settings.options.get(method.name, {})
    of_training = taken_by(fit, trained.options)
    options = method.resolve(of_training | given)
    for name, then in (_plain_defaults(fit) | of_training).items():
        if name in given and plain(options[name]) != then:
            raise InputError(f"{method.name}.{name} was {then!r} in the training; train again to change it")
    return trained, options
