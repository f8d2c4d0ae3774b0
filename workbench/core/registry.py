"""The names that the workbench knows: problems, methods, scenarios, recordings, metrics and the other plugins.

Importing a module registers whatever it decorates. The first look-up imports every module in the entry-point
group `workbench.plugins`. The built-in ones come that way too, so this module knows none of them.
"""

import hashlib
import inspect
import math
import pkgutil
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module, util
from importlib.metadata import EntryPoint, entry_points
from itertools import chain
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

from pydantic import BaseModel

from .errors import InputError, unknown, warn
from .options import innermost, joined_options, options_of, taken_by, validate
from .problem import Problem
from .recordings import Files, Parts, RemoteFile, checked_files, matching, patterns_by_part

if TYPE_CHECKING:
    from .stepping import Stepper

Function = TypeVar("Function", bound=Callable[..., Any])
Bounds = tuple[float, float | Literal["cutoff"]]

OURS = "workbench."
NONNEGATIVE: Bounds = (0, math.inf)
SHARE: Bounds = (0, 1)
WITHIN_CUTOFF: Bounds = (0, "cutoff")

# Built-in names that the first release left free. A plugin that uses one keeps it, and ours stands aside.
YIELDING = {
    "assa",
    "charged_height_rmse",
    "charged_median",
    "charged_rmse",
    "charged_time_error",
    "charged_velocity_rmse",
    "deta",
    "event_f1",
    "height_rmse",
    "hota",
    "instants",
    "label_f1",
    "link_f1",
    "loca",
    "mostly_lost",
    "mostly_tracked",
    "nees",
    "ospa2",
    "pcrb",
    "pcrb_smoothed",
    "radius_score",
    "scoring",
    "sharpness",
    "split_f1",
    "trajectory_gospa",
    "unanswered",
    "velocity_rmse",
    "autoferry",
    "autoferry-cameras",
    "opensky",
    "mot",
    "dancetrack",
    "kitti",
    "mrclam-cameras",
    "mediterranean-2005",
    "global-1992",
    "epidermis",
    "seagap",
    "salton",
    "aircraft",
    "pittsburgh",
    "mrclam6",
    "tiers",
    "wifi",
    "wifi-signs",
    "abc-rj",
    "binary-evidence",
    "multitarget",
    "multi-smoother",
    "pmbm",
    "pmbm-smoothed",
    "bp-tracker",
    "jpda",
    "gm-phd",
    "gnn",
    "rms_gospa",
    "targets-coalescing",
    "targets-twelve",
    "targets-radars",
    "targets-crowd",
    "toa-heights",
    "toa-phases",
    "toa-clocks",
    "toa-tags",
    "toa-distant",
    "toa-faults",
    "lineage_f1",
    "dividing-features",
    "ranked-survey",
    "robots-flying",
    "robots-odometry",
    "random-walk",
    "constant-velocity",
    "constant-acceleration",
    "singer",
    "ornstein-uhlenbeck",
    "coordinated-turn",
    "steady-turn",
    "position",
    "range",
    "bearing",
    "box",
    "elevation",
    "range-rate",
    "multi-genie",
    "targets-turning",
    "targets-doppler",
    "targets-bearings",
    "targets-biased",
    "glmb",
    "lmb",
    "mht",
    "multi-filter",
    "detections-as-features",
    "features-as-detections",
    "binary-forward",
    "ranked-forward",
    "sort",
    "bytetrack",
    "oc-sort",
    "targets-boxes",
}


@dataclass(frozen=True)
class Plugin:
    """A registered function. Its keyword-only parameters are its options."""

    name: str
    function: Callable[..., Any]
    problem: str | None

    @property
    def doc(self) -> str:
        return inspect.getdoc(innermost(self.function)) or ""

    @property
    def summary(self) -> str:
        return _first_paragraph(self.doc)

    @property
    def options(self) -> type[BaseModel]:
        return options_of(self.function)

    def resolve(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Every option's value: the given ones validated, the rest at their defaults."""
        return dict(validate(self.options, values, f"{type(self).__name__.lower()} {self.name}"))


@dataclass(frozen=True)
class Method(Plugin):
    """A function from observations to an `Estimate`. `method` describes its fields."""

    oracle: bool
    listed: bool = True  # False for a function that was passed and never registered: it runs only when asked for
    variant_of: str | None = None
    former: str | None = None  # an earlier name, under which it is registered too
    online: bool = False
    needs_labels: bool = False
    make_stepper: "Callable[..., Stepper] | None" = None  # if it is written as a step; it takes what `function` does
    takes: type | None = None
    original: "Method | None" = None  # as it was written, if this entry runs through an adapter
    suits: Callable[[Any], bool] | None = None
    label: str | None = None
    fit: Callable[..., Any] | None = None

    @property
    def options(self) -> type[BaseModel]:
        if self.fit is not None:
            return joined_options(self.function, self.fit)
        if self.original is None:
            return options_of(self.function)
        return options_of(vars(self.function)["__wrapped__"])  # which, unlike the wrapper, is made just once

    def of_function(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options without those that only its `fit` takes."""
        return dict(options) if self.fit is None else taken_by(self.function, options)

    @property
    def superseded(self) -> bool:
        """Whether this is the entry of its former name, which runs only when asked for."""
        return self.name == self.former

    def as_called(self, words: Iterable[str | None]) -> "Method":
        """Under its former name, if that is among the `words` of a caller who did not name the method itself."""
        if self.former is not None and self.former in words:
            return methods[self.former]
        return self

    @property
    def base(self) -> str:
        """The name that it is registered under. Variants of one method share their random numbers."""
        return self.variant_of or self.name

    @property
    def spelling(self) -> str:
        """As `--method` takes it."""
        return self.name if self.name == self.base else f"{self.name}={self.base}"

    def adapter_for(self, problem: str | None) -> "Adapter | None":
        """The one through which it runs on a problem. Of several, the last to be registered counts."""
        written = self.original or self
        if (problem == written.problem and written.takes is None) or written.fit is not None:
            return None
        wanted = written.takes or written.problem
        serving = [entry for entry in adapters if entry.problem == problem and entry.to == wanted]
        return serving[-1] if serving else None

    def runs_on(self, problem: str) -> bool:
        """Whether the problem is its own, or an adapter leads from it."""
        return problem == self.problem or self.adapter_for(problem) is not None

    def on(self, problem: str) -> "Method":
        """As a method for a problem. If it cannot be one, the `InputError` says what it would need."""
        written = self.original or self
        if problem == written.problem and written.takes is None:
            return (
                replace(written, name=self.name, variant_of=self.variant_of, label=self.label)
                if self.original
                else self
            )
        adapter = self.adapter_for(problem)
        if adapter is None:
            raise InputError(f"{self.name} is a method for {written.problem}; {self.needs(problem)}")

        from .adapting import through  # which loads pandas

        guest = adapter.with_defaults(written.function)
        function = through(adapter.function, guest, written.takes or problems[str(written.problem)])
        return replace(
            self,
            function=function,
            problem=problem,
            # Abroad it counts as a variant of itself, and so takes a colour that the problem's own methods have not.
            variant_of=self.variant_of if problem == written.problem else self.base,
            online=written.online and adapter.online,
            make_stepper=None,
            original=written,
        )

    def needs(self, problem: str) -> str:
        """What it lacks to run on a problem, as the end of a message."""
        written = self.original or self
        if written.fit is not None:
            return f"a learned method cannot run on {problem}, since an adapter translates no truth for it to train on"
        if written.takes is None:
            return (
                f"to run on {problem} it needs an adapter that turns those observations into a dataset of its own: "
                f"workbench.adapter(NAME, problem={problem!r}, to={written.problem!r})"
            )
        name = written.takes.__name__
        what = _first_paragraph(inspect.getdoc(written.takes) or "")
        return (
            f"to run on {problem} it needs a {name}, which that problem would declare with "
            f"workbench.adapter(NAME, problem={problem!r}, to={name}). {what}"
        ).strip()


@dataclass(frozen=True)
class Adapter(Plugin):
    """A function that runs other methods on a problem's observations. `adapter` describes its fields."""

    to: str | type
    online: bool = False
    defaults: Mapping[str, Any] = field(default_factory=dict)
    _guests: dict[Any, Callable[..., Any]] = field(default_factory=dict, repr=False, compare=False)

    def defaults_of(self, function: Callable[..., Any]) -> dict[str, Any]:
        """Those of `defaults` that a method's function takes. A preset's own values stay."""
        names = options_of(function).model_fields.keys() - getattr(function, "keywords", {}).keys()
        return {name: value for name, value in self.defaults.items() if name in names}

    def with_defaults(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function with those defaults, which is the same one at each call."""
        if function not in self._guests:
            values = self.defaults_of(function)
            guest = function
            if values:
                guest = partial(function, **values)
                guest.__module__ = function.__module__
            self._guests[function] = guest
        return self._guests[function]


@dataclass(frozen=True)
class Scenario(Plugin):
    """A function that simulates a `Dataset`."""


@dataclass(frozen=True)
class Recording(Plugin):
    """A function that converts public files to a dataset. `recording` describes its fields."""

    files: Files
    parts: Mapping[str, tuple[str, ...]]
    credit: str
    licence: str
    terms: str
    caveats: str
    _needs: dict[str, list[RemoteFile]] = field(default_factory=dict, repr=False, compare=False)

    def files_of(self, part: str) -> list[RemoteFile]:
        """The files that a part needs. A recording without parts has the one part ""."""
        if not self._needs:
            files = checked_files(self.name, self.files)
            parts = self.parts or {"": ("*",)}
            self._needs.update({name: matching(self.name, files, patterns) for name, patterns in parts.items()})
        return self._needs[part]


@dataclass(frozen=True)
class Motion(Plugin):
    """A function that moves states. `motion` describes its fields."""

    state: tuple[str, ...]
    linear: bool = False
    general: bool = False


@dataclass(frozen=True)
class Sensor(Plugin):
    """A function that reads states. `sensor` describes its fields."""

    measures: tuple[str, ...]
    angles: tuple[str, ...] = ()
    general: bool = False


@dataclass(frozen=True)
class Metric(Plugin):
    """A function that scores a run. `metric` describes its fields."""

    better: Literal["lower", "higher"] | None
    bounds: Bounds | None = None
    ranked_by: str | None = None
    costly: bool = False
    label: str | None = None


@dataclass(frozen=True)
class Paper(Plugin):
    """A function that redraws a paper's figures."""


Entry = TypeVar("Entry", bound=Plugin | Problem)


class Registry(Generic[Entry]):
    """The entries of one kind, in the order of their registration."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.entries: dict[str, Entry] = {}

    def add(self, entry: Entry) -> None:
        _check_name(self.kind, entry.name)
        if isinstance(entry, Method | Metric) and not isinstance(entry.label, str | None):
            raise InputError(f"the label of the {self.kind} {entry.name} must be text, and not {entry.label!r}")
        taken = self.entries.get(entry.name)
        # A module may replace its own entry, as a notebook does each time that a cell runs.
        if taken is not None and _is_listed(taken) and _home(taken) != _home(entry):
            new_is_ours = _home(entry).startswith(OURS)
            old_is_ours = _home(taken).startswith(OURS)
            if entry.name not in YIELDING or not (new_is_ours or old_is_ours):
                raise InputError(f"the {self.kind} name {entry.name!r} is already taken by {_home(taken)}")
            if new_is_ours:
                return
        if isinstance(entry, Plugin):
            options_of(entry.function)  # a bad signature fails here, where its author sees it
        self.entries[entry.name] = entry

    def __getitem__(self, name: str) -> Entry:
        _discover()
        if name not in self.entries:
            if Path(f"{name}.py").is_file():
                raise InputError(f"unknown {self.kind} {name!r}; if it is in {name}.py, load that with --plugin")
            raise InputError(unknown(self.kind, name, (entry.name for entry in self)))
        return self.entries[name]

    def __contains__(self, name: object) -> bool:
        _discover()
        return name in self.entries

    def __iter__(self) -> Iterator[Entry]:
        _discover()
        return iter([entry for entry in self.entries.values() if _is_listed(entry)])


problems = Registry[Problem]("problem")
methods = Registry[Method]("method")
adapters = Registry[Adapter]("adapter")
scenarios = Registry[Scenario]("scenario")
recordings = Registry[Recording]("recording")
motions = Registry[Motion]("motion")
sensors = Registry[Sensor]("sensor")
metrics = Registry[Metric]("metric")
papers = Registry[Paper]("paper")
REGISTRIES: tuple[Registry[Any], ...] = (
    problems,
    scenarios,
    recordings,
    methods,
    adapters,
    motions,
    sensors,
    metrics,
    papers,
)

plugin_files: list[Path] = []  # what `load_plugin` has loaded, so that workers can load the same
plugin_sources: dict[Path, bytes] = {}  # as each was when it ran


def add_problem(problem: Problem) -> Problem:
    """Register a problem, and return it.

    Args:
        problem: Its name must be new.
    """
    problems.add(problem)
    return problem


def method(
    name: str,
    *,
    problem: str,
    oracle: bool = False,
    formerly: str | None = None,
    online: bool = False,
    needs_labels: bool = False,
    takes: type | None = None,
    suits: Callable[[Any], bool] | None = None,
    label: str | None = None,
    fit: Callable[..., Any] | None = None,
) -> Callable[[Function], Function]:
    """Register `function(data, rng, *, options...) -> Estimate`.

    Args:
        name: What commands call it: letters, digits, - and _.
        problem: The problem whose `Observations` it takes.
        oracle: Whether it gets a `Truth` after `rng`.
        formerly: A name that it had before. That keeps working, and both give the same results.
        online: Whether its estimate for a time uses no later observation. `check` tests that, and reports say so.
        needs_labels: Whether an oracle needs the true labels. A comparison leaves it out where there are none, unless
            it is named.
        takes: A class, such as `likelihood_free.ForwardModel`, whose instance it gets in place of the observations.
            It then runs on every problem that has an `adapter` to that class, as `problem` must.
        suits: If it takes only some of the problem's data, such as boxes: whether it takes these observations. A
            comparison leaves it out elsewhere, unless it is named, and `check` tries it on a scenario that suits it.
        label: What a paper's tables and charts call it, as plain text; by default its name.
        fit: For a learned method: `fit(datasets, rng, *, options...) -> fitted`, which gets a list of datasets with
            their truth. The method then gets `fitted` after `rng`, and these options count as the method's.
    """

    def add(function: Callable[..., Any]) -> None:
        entry = Method(
            name, function, problem, oracle, former=formerly, online=online, needs_labels=needs_labels, takes=takes
        )
        add_method(replace(entry, suits=suits, label=label, fit=fit))

    return _registering(add)


def add_method(entry: Method) -> None:
    """Under its name, and under any former one."""
    if entry.fit is not None:
        _check_learned(entry.name, entry.function, entry.fit, plain=not entry.oracle and entry.takes is None)
    entry = entry.on(str(entry.problem))
    methods.add(entry)
    if entry.former is not None:
        methods.add(replace(entry, name=entry.former))


def _check_learned(name: str, function: Callable[..., Any], fit: Callable[..., Any], *, plain: bool) -> None:
    if not plain:
        raise InputError(f"the method {name}: `fit` goes with neither `oracle` nor `takes`")
    for role, given, arguments in ("its fit", fit, ("datasets", "rng")), ("it", function, ("data", "rng", "fitted")):
        try:
            inspect.signature(given).bind_partial(*arguments)
        except TypeError:
            raise InputError(f"the method {name}: {role} must be a function of ({', '.join(arguments)})") from None
    joined_options(function, fit)


def adapter(
    name: str, *, problem: str, to: str | type, online: bool = False, defaults: Mapping[str, Any] | None = None
) -> Callable[[Function], Function]:
    """Register `function(data, guest) -> Estimate`, through which other methods run on a problem.

    It translates the observations `data`, passes them to `guest.run`, and returns the answer in the terms of `data`.
    It has no options, since a run's options are the method's.

    Args:
        name: What listings call it: letters, digits, - and _.
        problem: The problem whose `Observations` it takes.
        to: The problem whose methods it runs; or a class, for the methods that name that as what they take.
        online: Whether it translates each time, and each row back, without later observations. Only then is an online
            method still online.
        defaults: Values of options that suit this problem better than the methods' own. A method gets those it has.
    """
    if to == problem or not isinstance(to, str | type):
        raise InputError(f"the adapter {name}: `to` must be the name of another problem, or a class")

    def add(function: Callable[..., Any]) -> None:
        if options_of(function).model_fields:
            raise InputError(f"the adapter {name} cannot have options; it may read data.model and guest.options")
        adapters.add(Adapter(name, function, problem, to, online, dict(defaults or {})))

    return _registering(add)


def scenario(name: str, *, problem: str) -> Callable[[Function], Function]:
    """Register `function(rng, *, parameters...) -> Dataset`.

    Args:
        name: What commands call it: letters, digits, - and _.
        problem: The problem of its datasets.
    """
    return _registering(lambda function: scenarios.add(Scenario(name, function, problem)))


def recording(
    name: str,
    *,
    problem: str,
    files: Files,
    parts: Parts = (),
    credit: str = "",
    licence: str = "",
    terms: str = "",
    caveats: str = "",
) -> Callable[[Function], Function]:
    """Register `function(download) -> Dataset`, which converts public files. `data:NAME` then stands for its result.

    It is called once for each part, with a `Download`. Where the files are in a format that `load` reads, it may
    instead fill the folder `download.out`, and return None.

    Args:
        name: What follows `data:`: letters, digits, - and _.
        problem: The problem of its datasets.
        files: Its `RemoteFile`s, or a function that returns them when they are needed.
        parts: The names of its recordings, if it has several. A dict also gives the pattern, or the patterns, in which
            the addresses of each one's files end, so that a part downloads only those.
        credit: Who made the data, and what to cite.
        licence: Its licence. Leave it empty if none is stated, which is then said before a download.
        terms: How its use is restricted, if it is. That is shown before a download.
        caveats: What someone who reports a score on it should know.
    """
    patterns = patterns_by_part(name, parts)
    listed = files if callable(files) else checked_files(name, files)

    def add(function: Callable[..., Any]) -> None:
        recordings.add(Recording(name, function, problem, listed, patterns, credit, licence, terms, caveats))

    return _registering(add)


def motion(
    name: str, *, state: Iterable[str], linear: bool = False, general: bool = False
) -> Callable[[Function], Function]:
    """Register `function(states, dt, *, options...) -> means, noise`, which says where states go in the time `dt`.

    The states and the means are (n, d). The noise is a covariance (d, d), or one for each. Options come from `[model]`.

    Args:
        name: What `motion` under `[model]` calls it: letters, digits, - and _.
        state: The names of its entries: x, y and perhaps z; then their velocities vx, vy and vz, if it has those; and
            then any more.
        linear: Whether the means are a matrix times the states, and the noise is the same for all. That saves time.
        general: Whether it also takes a `dt` (n,) for each state, and states in the plane, which lack z, vz and az.
    """
    entries = _names(f"the motion {name}", "state", state)
    positions = ("x", "y", "z") if "z" in entries else ("x", "y")
    expected: tuple[str, ...] = positions
    if {"vx", "vy", "vz"} & set(entries):
        expected += tuple(f"v{axis}" for axis in positions)
    if entries[: len(expected)] != expected:
        raise InputError(f"the motion {name}: its state must begin with {', '.join(expected)}, in that order")
    return _registering(lambda function: motions.add(Motion(name, function, None, entries, linear, general)))


def sensor(
    name: str, *, measures: Iterable[str], angles: Iterable[str] = (), general: bool = False
) -> Callable[[Function], Function]:
    """Register `function(states, pose, *, options...)`, which says what (n, e) a sensor would read of states (n, d).

    The states are those of the dataset's motion, and the pose has `x, y, z, heading, vx, vy, vz`. Options come from
    the columns of `sensors.csv`, or else from `[model]`.

    Args:
        name: What `model` in `sensors.csv` calls it: letters, digits, - and _.
        measures: The e columns of `detections.csv` that hold its readings.
        angles: Those of them that are in degrees, and wrap.
        general: Whether it wants every state as x, y, z, vx, vy, vz, and also takes a pose whose fields are (n,).
    """
    columns = _names(f"the sensor {name}", "measures", measures)
    wrapping = _names(f"the sensor {name}", "angles", angles)
    if not columns:
        raise InputError(f"the sensor {name} measures nothing")
    if not set(wrapping) <= set(columns):
        raise InputError(f"the sensor {name}: its angles must be among what it measures, {', '.join(columns)}")
    return _registering(lambda function: sensors.add(Sensor(name, function, None, columns, wrapping, general)))


def _names(owner: str, argument: str, given: Iterable[str]) -> tuple[str, ...]:
    """One name alone stands for a tuple of it, since ("angle") is an easy slip for ("angle",)."""
    names = (given,) if isinstance(given, str) else tuple(given)
    if len(set(names)) < len(names):
        raise InputError(f"{owner}: a name is twice in its {argument}")
    return names


def metric(
    name: str,
    *,
    problem: str | None = None,
    better: Literal["lower", "higher"] | None = "lower",
    bounds: Bounds | None = None,
    ranked_by: str | None = None,
    costly: bool = False,
    label: str | None = None,
) -> Callable[[Function], Function]:
    """Register `function(scoring, *, options...) -> float`, which returns None where it does not apply.

    It may also return a dict, whose values become the metrics `<name>.<key>`.

    Args:
        name: What commands call it: letters, digits, - and _.
        problem: The one problem that it is for; by default all.
        better: Which way is better; None if it cannot rank methods.
        bounds: Its least and greatest value, which no interval passes. The greatest may be "cutoff".
        ranked_by: If a method could gain on it by saying less, or more: the metric that ranks in its place.
        costly: Whether a comparison leaves it out, unless it is asked for.
        label: What a paper's tables and charts call it, as plain text; by default its name.
    """
    return _registering(
        lambda function: metrics.add(Metric(name, function, problem, better, bounds, ranked_by, costly, label))
    )


def paper(name: str, *, problem: str) -> Callable[[Function], Function]:
    """Register `function(folio)`, which redraws a paper's figures and tests its claims.

    Args:
        name: What commands call it: letters, digits, - and _.
        problem: The problem that the paper treats.
    """
    return _registering(lambda function: papers.add(Paper(name, function, problem)))


def find_method(spelling: str) -> Method:
    """The method of a name, or the variant that `NAME=METHOD` states."""
    name, equals, base = spelling.partition("=")
    name = name.strip()
    base = base.strip()
    if not equals or name == base:
        return methods[name]
    check_free_name("variant", name, spelling)
    return replace(methods[base], name=name, variant_of=base, label=None)


def check_free_name(kind: str, name: str, where: str) -> None:
    """Refuse a name for one experiment's own method that a setting could not tell from another."""
    _check_name(kind, name)
    if name == "model" or any(entry.name == name for entry in chain(methods, metrics)):
        raise InputError(f"{where}: {name!r} already names a method, a metric or the model; choose another name")


def names_of(
    given: Iterable[str | Callable[..., Any]] | Mapping[str, str | Callable[..., Any]], problem: str
) -> list[str]:
    """How `find_method` knows each. A function that is not registered stands in for one of `problem`."""
    names: list[str] = []
    if isinstance(given, Mapping):
        for name, chosen in given.items():
            if isinstance(chosen, str):
                names.append(f"{name}={chosen}")
            else:
                names.append(_stand_in(name, chosen, problem))
        return names

    for chosen in given:
        known_name = chosen if isinstance(chosen, str) else registered_name(chosen)
        names.append(known_name or _stand_in(_free_name(chosen, names), chosen, problem))
    return names


def registered_name(function: Callable[..., Any]) -> str | None:
    """The name of the method that is this function, if there is one."""
    for entry in methods:
        if (entry.original or entry).function is function:
            return entry.name
    return None


def _free_name(function: Any, others: list[str]) -> str:
    """The function's own name, with a number after it if that is taken."""
    taken = {entry.name for entry in methods} | set(others)
    inner = innermost(function)
    stem = re.sub(r"[^\w-]", "", getattr(inner, "__name__", type(inner).__name__))
    name = stem
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}-{number}"
    return name


def _stand_in(name: str, function: Any, problem: str) -> str:
    if not callable(function):
        raise InputError(f"{function!r} is not a function")
    if any(entry.name == name for entry in methods):
        raise InputError(f"there is already a method {name!r}")
    oracle = "truth" in inspect.signature(function).parameters
    methods.add(Method(name, function, problem, oracle, listed=False))
    return name


def rank(name: str) -> int:
    """A method's place among those of its problem, which gives it its colour."""
    problem = methods[name].problem
    siblings = [entry.name for entry in methods.entries.values() if entry.problem == problem]
    return siblings.index(name)


def load_plugin(file: str | Path) -> None:
    """Run a Python file, so that what it registers is known here and in worker processes. An edited one runs again.

    Args:
        file: A `.py` file. It may import helpers from beside it.
    """
    _discover()
    path = Path(file).resolve()
    if not path.is_file():
        raise InputError(f"{file}: no such plugin file")
    source = path.read_bytes()
    if path in plugin_files and plugin_sources[path] == source:
        return
    path_hash = hashlib.sha256(bytes(path)).hexdigest()[:8]
    name = f"workbench_plugin_{path_hash}_{path.stem.replace('.', '_')}"
    spec = util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise InputError(f"{file}: a plugin must be a .py file")
    with _contained(str(file)):
        module = util.module_from_spec(spec)
        sys.modules[name] = module
        if str(path.parent) not in sys.path:  # for its helpers; last, so that they shadow no installed module
            sys.path.append(str(path.parent))
        # From the source: Python's cache of compiled code can miss an edit that is made within a second.
        exec(compile(source, path, "exec", dont_inherit=True), module.__dict__)
        plugin_sources[path] = source
        if path not in plugin_files:
            plugin_files.append(path)


_discovery_begun = Event()


def _discover() -> None:
    """Import the entry points, once."""
    if _discovery_begun.is_set():  # it may not have ended: a plugin can look a name up while it is imported
        return
    _discovery_begun.set()
    for point in sorted(entry_points(group="workbench.plugins"), key=_load_order):
        with _contained(point.value):
            loaded = point.load()
            if point.value.startswith(OURS):  # a folder, in which a new problem or metric needs no listing
                modules = pkgutil.iter_modules(loaded.__path__, f"{point.value}.")
                # Adapters come last, since they import the packages that they join.
                for module in sorted(modules, key=lambda module: module.name.endswith(".adapters")):
                    with _contained(module.name):
                        import_module(module.name)


def _load_order(point: EntryPoint) -> tuple[bool, str]:
    """Ours load first, so that a third party's clash of names disables the third party."""
    third_party = not point.value.startswith(OURS)
    return third_party, point.name


@contextmanager
def _contained(source: str) -> Iterator[None]:
    """Turn a plugin's failure to load into a warning, and undo what it had registered by then."""
    before = [dict(registry.entries) for registry in REGISTRIES]
    try:
        yield
    except (Exception, SystemExit) as error:
        for registry, entries in zip(REGISTRIES, before, strict=True):
            registry.entries = entries
        warn(f"the plugin {source} is broken and was skipped: {type(error).__name__}: {error}")


def _first_paragraph(text: str) -> str:
    return " ".join(text.split("\n\n", maxsplit=1)[0].split())


def _check_name(kind: str, name: str) -> None:
    if not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"the {kind} name {name!r} may hold only letters, digits, - and _")


def _registering(add: Callable[[Callable[..., Any]], None]) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        add(function)
        return function

    return register


def _home(entry: Plugin | Problem) -> str:
    """The module that defines it."""
    function = entry.observe if isinstance(entry, Problem) else entry.function
    return function.__module__


def _is_listed(entry: Plugin | Problem) -> bool:
    return not isinstance(entry, Method) or entry.listed
