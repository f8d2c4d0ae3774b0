"""Compiling the built-in kernels in advance.

Numba compiles a kernel for the types of its arguments, which only a real call shows. So each method is simply run
on every scenario of its problem, and the result is scored and thrown away.
"""

import warnings
from contextlib import closing

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from ..core import registry
from ..core.errors import InputError, WorkbenchWarning
from ..core.workers import Workers
from .scoring import score
from .simulation import draw_dataset
from .tracking import apply


def compile_kernels(*names: str, jobs: int | None = None, progress: bool = True) -> list[str]:
    """Compile and cache the kernels of the built-in methods, scenarios and metrics. Returns the methods' names.

    Args:
        *names: Methods or problems; by default all.
        jobs: Worker processes, or 0 for none. By default there is one for each core.
        progress: Whether to show how many methods are done.
    """
    workers = Workers(jobs)
    methods = _chosen_methods(names)
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with (
        warnings.catch_warnings(),
        Progress(*columns, console=Console(stderr=True), disable=not progress) as bar,
        closing(workers.map(_exercise, None, methods, long=True)) as finished,
    ):
        # A worker grows with all that it compiles. The pool takes that for a leak and replaces it, which does no harm.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs")
        task = bar.add_task("Compiling methods", total=len(methods))
        for _ in finished:
            bar.advance(task)
    return methods


def _is_built_in(entry: registry.Plugin) -> bool:
    return entry.function.__module__.startswith(registry.OURS)


def _chosen_methods(names: tuple[str, ...]) -> list[str]:
    """The problems take turns, so that the workers seldom compile the same kernel at the same time."""
    methods = [method for method in registry.methods if _is_built_in(method) and not method.superseded]
    for name in names:
        if not any(name in (method.name, method.former, method.problem) for method in methods):
            raise InputError(f"{name!r} is neither a built-in method nor the problem of one; see `workbench list`")
    if names:
        methods = [method for method in methods if {method.name, method.former, method.problem} & set(names)]
    return sorted((method.name for method in methods), key=registry.rank)


def _exercise(_: None, name: str) -> None:
    method = registry.methods[name]
    scenarios = [entry for entry in registry.scenarios if _is_built_in(entry) and entry.problem == method.problem]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)
        for scenario in scenarios:
            dataset = draw_dataset(scenario, 0, {})
            try:
                run = apply(method, dataset, 0, {})
            except InputError:  # the method does not take such data
                continue
            score(run, dataset)
