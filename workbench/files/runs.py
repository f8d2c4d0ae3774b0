"""The folder that `workbench track` writes for a dataset."""

from __future__ import annotations

import json
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from .staging import staged
from .text import to_json
from .writer import write_table

if TYPE_CHECKING:
    from ..tracking import Run


@cache
def versions() -> dict[str, str]:
    """The software that a result's digits can depend on."""
    packages = ("tracking-workbench", "numpy", "scipy", "numba", "llvmlite", "pandas", "PuLP", "highspy", "pyproj")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def _earlier_tables(folder: Path) -> list[str]:
    """The other tables that the folder's last run wrote, which must not outlive it."""
    try:
        names = json.loads((folder / "run.json").read_bytes())["tables"]
        return [f"{Path(name).name}.csv" for name in names]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def save_run(run: Run, folder: Path, plot: bool) -> Path:
    record = {
        "dataset": run.dataset.name,
        "problem": run.dataset.problem.name,
        "model": run.dataset.model.model_dump(),
        "told": run.told,
        "method": run.method,
        "parameters": run.parameters,
        "seed": run.seed,
        "seconds": run.seconds,
        "fitted": run.fitted,
        "diagnostics": run.diagnostics,
        "warnings": run.warnings,
        "tables": list(run.tables),
        "versions": versions(),
    }
    with staged(folder, ["associations.csv", "tracks.png", *_earlier_tables(folder)]) as scratch:
        write_table(run.tracks, scratch / "tracks.csv", run.dataset.clock)
        if run.associations is not None:
            write_table(run.associations, scratch / "associations.csv", run.dataset.clock)
        for name, table in run.tables.items():
            write_table(table, scratch / f"{name}.csv", run.dataset.clock)
        (scratch / "run.json").write_text(to_json(record) + "\n", encoding="utf-8")
        if plot:
            from ..report.style import png

            (scratch / "tracks.png").write_bytes(png(run.plot()))
    return folder
