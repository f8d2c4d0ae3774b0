"""Listings of everything that is registered."""

from typing import Any

import pandas as pd

from ..core.errors import InputError, unknown
from ..core.options import describe_fields, options_of
from ..core.problem import Problem
from ..core.registry import REGISTRIES, Adapter, Method, Metric, Motion, Plugin, Sensor, problems, registered_name


def list_plugins(name: str | None = None) -> pd.DataFrame:
    """A row for each problem, scenario, recording, method, adapter, motion, sensor, metric and paper, with `options`.

    A method's `runs_on` has its own problem, and then those that an adapter leads from. `online_on` has those
    on which it is online. `adapters` names the adapter of each, and `defaults_on` has the defaults that it changes.

    Args:
        name: Only those of this name.
    """
    return pd.DataFrame(describe(name))


def describe(name: str | None = None) -> list[dict[str, Any]]:
    """Everything of that name (a problem and its paper may share one), or everything, with its options."""
    entries = []
    for registry in REGISTRIES:
        entries += [_entry(registry.kind, registered) for registered in registry]
    if name is None:
        return entries

    matches = [entry for entry in entries if entry["name"] == name]
    if not matches:
        raise InputError(unknown("name", name, {entry["name"] for entry in entries}))
    return matches


def _entry(kind: str, registered: Plugin | Problem) -> dict[str, Any]:
    entry = {"kind": kind, "name": registered.name, "summary": registered.summary}
    if isinstance(registered, Problem):
        return entry | _problem_details(registered)
    return entry | _plugin_details(registered)


def _problem_details(problem: Problem) -> dict[str, Any]:
    return {
        "problem": problem.name,
        "doc": problem.summary,
        "options": describe_fields(problem.model),
        "simulate": describe_fields(problem.simulator.values) if problem.simulator else None,
        "tables": {f"{table.name}.csv": table.describe() for table in problem.tables},
    }


def _plugin_details(plugin: Plugin) -> dict[str, Any]:
    details: dict[str, Any] = {
        "problem": plugin.problem,
        "doc": plugin.doc,
        "options": describe_fields(plugin.options),
    }
    if isinstance(plugin, Method):
        details["oracle"] = plugin.oracle
        details["online"] = plugin.online
        details["learned"] = plugin.fit is not None
        details["training_options"] = [] if plugin.fit is None else list(options_of(plugin.fit).model_fields)
        details["default"] = _is_default(plugin)
        details |= _where_it_runs(plugin)
        if plugin.superseded:
            details["summary"] = f"The former name of {registered_name((plugin.original or plugin).function)}."
    if isinstance(plugin, Adapter):
        details["to"] = plugin.to if isinstance(plugin.to, str) else plugin.to.__name__
        details["online"] = plugin.online
    if isinstance(plugin, Motion):
        details["state"] = list(plugin.state)
        details["linear"] = plugin.linear
        details["general"] = plugin.general
    if isinstance(plugin, Sensor):
        details["measures"] = list(plugin.measures)
        details["angles"] = list(plugin.angles)
        details["general"] = plugin.general
    if isinstance(plugin, Metric):
        details["better"] = plugin.better
        details["ranked_by"] = plugin.ranked_by
        details["costly"] = plugin.costly
    return details


def _where_it_runs(method: Method) -> dict[str, Any]:
    others = [problem.name for problem in problems if problem.name != method.problem and method.runs_on(problem.name)]
    runs_on = [str(method.problem), *others]
    adapters = {problem: adapter for problem in runs_on if (adapter := method.adapter_for(problem))}
    written = method.original or method
    return {
        "runs_on": runs_on,
        "online_on": [name for name in runs_on if written.online and (name not in adapters or adapters[name].online)],
        "adapters": {problem: adapter.name for problem, adapter in adapters.items()},
        "defaults_on": {problem: adapter.defaults_of(written.function) for problem, adapter in adapters.items()},
    }


def _is_default(method: Method) -> bool:
    return method.problem in problems and problems[str(method.problem)].default_method == method.name
