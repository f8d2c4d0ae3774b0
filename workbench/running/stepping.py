"""Methods that are written as a step, and their batch runs."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from time import process_time
from typing import Any

import numpy as np

from ..core import registry
from ..core.estimate import Estimate
from ..core.stepping import PlainStepper, Stepper
from .timing import on_compiling


def stepper(
    name: str,
    *,
    problem: str,
    formerly: str | None = None,
    suits: Callable[[Any], bool] | None = None,
    label: str | None = None,
    fit: Callable[..., Any] | None = None,
) -> Callable[[Callable[..., Any]], Callable[..., Estimate]]:
    """Register `function(data, rng, *, options...)`, which returns an online method's step.

    The step is a function `step(state, scan) -> state, tracks`, or a `Stepper`. Its first state is None, its scan is
    the problem's observations of one time, and its tracks are a dict of columns: `track`, a position and any others.
    `data` has the model and the sensors. Leave its rows alone, since a live tracker may have none.

    The decorated function is the batch run, as if it had been registered with `method`. `tracker` runs it live.

    Args:
        name: What commands call it: letters, digits, - and _.
        problem: The problem whose `Observations` it takes.
        formerly: As for `method`.
        suits: As for `method`.
        label: As for `method`.
        fit: As for `method`.
    """

    def register(function: Callable[..., Any]) -> Callable[..., Estimate]:
        def make(data: Any, rng: np.random.Generator, *fitted: Any, **options: Any) -> Stepper:
            made = function(data, rng, *fitted, **options)
            if not isinstance(made, Stepper) and not callable(made):
                raise TypeError("it must return its step: a function, or a Stepper")
            return made if isinstance(made, Stepper) else PlainStepper(made)

        @wraps(function)
        def run(data: Any, rng: np.random.Generator, *fitted: Any, **options: Any) -> Estimate:
            return run_steps(make(data, rng, *fitted, **options), data)

        entry = registry.Method(
            name, run, problem, oracle=False, former=formerly, online=True, make_stepper=make, suits=suits, label=label
        )
        registry.add_method(replace(entry, fit=fit))
        return run

    return register


def run_steps(online: Stepper, data: Any) -> Estimate:
    """Take a step through a record, and take its CPU time. A step in which a kernel is compiled or loaded is not timed.

    Args:
        online: The method.
        data: The problem's observations.
    """
    state = online.start()
    reports = []
    latencies = []
    compilations: list[bool] = []
    with on_compiling(compilations.append):
        for time, scan in online.scans(data):
            compilations.clear()
            began = process_time()
            state, report = online.step(state, time, scan)
            if not compilations:
                latencies.append(process_time() - began)
            if report is not None:
                reports.append(report)

    estimate = online.estimate(data, state, [*reports, *online.finish(state)])
    estimate.latencies = np.array(latencies)
    estimate.lag = online.lag
    return estimate
