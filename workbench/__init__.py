"""A research workbench for tracking and data association.

    scenario | dataset -> observations -> method -> estimate -> metrics -> store -> report

The public names load on first use, so that the command line starts without the numerical libraries.
"""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .catalogue import list_plugins
    from .clock import seconds
    from .contract import check
    from .dataset import Attachment, Dataset, Truth
    from .errors import InputError, RunError, WorkbenchWarning, check_limit
    from .estimate import Estimate
    from .experiments.comparison import Comparison, compare, run, write_report
    from .experiments.replay import replay
    from .experiments.tuning import Tuning, tune
    from .files.exports import export
    from .files.graphs import to_graph
    from .files.loading import Reading, load
    from .files.saving import save
    from .metrics.score import score, score_series
    from .metrics.scoring import Scoring
    from .papers.folio import Folio
    from .papers.regeneration import figures
    from .problem import Problem
    from .problems.linking.reading import detect
    from .registry import add_problem, load_plugin, method, metric, paper, scenario
    from .simulation import simulate
    from .space import GLOBE, PLANE, Space
    from .starters import init, new_method
    from .tables import Column, Table
    from .tracking import Run, track

_IMPORTED = time.time()  # a file that changed after this may not be what is running

_HOMES = {
    "catalogue": "list_plugins",
    "dataset": "Attachment Dataset Truth",
    "errors": "InputError RunError WorkbenchWarning check_limit",
    "estimate": "Estimate",
    "experiments.comparison": "Comparison compare run write_report",
    "clock": "seconds",
    "contract": "check",
    "experiments.replay": "replay",
    "experiments.tuning": "Tuning tune",
    "starters": "init new_method",
    "files.loading": "Reading load",
    "files.saving": "save",
    "files.exports": "export",
    "metrics.score": "score score_series",
    "metrics.scoring": "Scoring",
    "papers.folio": "Folio",
    "papers.regeneration": "figures",
    "problem": "Problem",
    "problems.linking.reading": "detect",
    "files.graphs": "to_graph",
    "registry": "add_problem load_plugin method metric paper scenario",
    "simulation": "simulate",
    "space": "GLOBE PLANE Space",
    "tables": "Column Table",
    "tracking": "Run track",
}

__all__ = [
    "GLOBE", "PLANE", "Attachment", "Column", "Comparison", "Dataset", "Estimate", "Folio", "InputError", "Problem",
    "Reading", "Run", "RunError", "Scoring", "Space", "Table", "Truth", "Tuning", "WorkbenchWarning", "add_problem",
    "check", "check_limit", "compare", "detect", "export", "figures", "init", "list_plugins", "load", "load_plugin",
    "method", "metric", "new_method", "paper", "replay", "run", "save", "scenario", "score", "score_series",
    "seconds", "simulate", "to_graph", "track", "tune", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("tracking-workbench")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
