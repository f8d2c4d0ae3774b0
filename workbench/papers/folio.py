"""Regenerating a paper: its figures, and a table of its claims beside what we measure."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from .. import registry
from ..errors import InputError, RunError, warn
from ..experiments.comparison import Comparison, Methods, Sources, conduct, define
from ..experiments.runner import Runner
from ..experiments.statistics import mean_interval
from ..files.delimited import read_table, write_table
from ..files.staging import make_folder, staged
from ..report.markup import as_markdown
from ..report.tables import interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLAIMS = ["where", "claim", "test", "measured", "verdict"]
ABOUT = "Each verdict is computed from what was measured, by the test beside it. Brackets are 95% confidence intervals."


@dataclass
class Folio:
    """What a paper's function receives, and fills.

    Attributes:
        quick: Whether to run few trials, enough to try the pipeline but not to trust the figures.
        data: The folder of real recordings, or None.
    """

    quick: bool
    data: Path | None
    folder: Path
    runner: Runner
    formats: list[str]
    pictures: dict[str, tuple[dict[str, bytes], str]] = field(default_factory=dict)
    tables: dict[str, tuple[pd.DataFrame, str]] = field(default_factory=dict)
    claims: list[tuple[str, str, str, str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def compare(self, name: str, sources: Sources, methods: Methods, **settings: Any) -> Comparison:
        """`workbench.compare`, stored under `name` so that a second run resumes. A failed trial is an error."""
        comparison = conduct(
            *define(sources, methods, **settings), self.runner, self.folder / "runs" / name, report=False
        )
        if len(failures := comparison.failures):
            raise RunError(f"{failures['error'].iloc[0]}; to see it again: {failures['replay'].iloc[0]}")
        return comparison

    def recording(self, name: str) -> Path | None:
        """The real recording `name`, if `data` was given. One that is missing there leaves a note."""
        if self.data is not None and (self.data / name).exists():
            return self.data / name
        note = f"The figures of `{name}` are left out: they need `--data DIR`, with that recording in DIR."
        if self.data is not None:
            warn(f"{self.data / name}: no such recording; its figures are left out")
        self.notes.append(note)
        return None

    @contextmanager
    def figure(self, name: str, caption: str, width: float = 11, height: float = 4.5) -> Iterator[Figure]:
        """An empty figure, which becomes `<name>.png`."""
        from ..report.style import canvas, encode

        with canvas(width, height) as figure:
            yield figure
        self.pictures[name] = {format: encode(figure, format, 110) for format in self.formats}, caption

    def table(self, name: str, caption: str, table: pd.DataFrame) -> None:
        """A table, which becomes `<name>.csv`."""
        self.tables[name] = table, caption

    def claim(self, where: str, claim: str, test: str, measured: str, holds: bool) -> None:
        """Record one of the paper's claims, in our words, with how we test it and the computed outcome."""
        self.claims.append((where, claim, test, measured, "holds" if holds else "does not hold"))


def known(table: pd.DataFrame | None) -> pd.DataFrame:
    """A table that is optional in general, but that this figure's scenario or method always gives."""
    if table is None:
        raise RunError("a table that the figure needs is missing")
    return table


def estimate(values: ArrayLike) -> str:
    """A mean with its 95% interval, as the claims table writes it."""
    return interval(*mean_interval(values))


def by_method(comparison: Comparison, metric: str, **where: Any) -> pd.DataFrame:
    """A row for each trial and a column for each method, among the trials whose columns have the given values."""
    trials = comparison.trials
    for column, value in where.items():
        trials = trials[trials[column] == value]
    return trials.pivot(index="trial", columns="method", values=metric)


def median_seed(comparison: Comparison, method: str, metric: str) -> int:
    """The seed of a method's middling trial, so that an example is neither lucky nor unlucky."""
    trials = comparison.trials[comparison.trials["method"] == method].sort_values([metric, "trial"])
    return int(trials["seed"].iloc[len(trials) // 2])


def figures(
    papers: str | Iterable[str] = (),
    *,
    quick: bool = False,
    data: str | Path | None = None,
    out: str | Path = "results/papers",
    formats: Iterable[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Regenerate papers, by default all, into `out/<paper>/`. Returns the table of their claims.

    Args:
        quick: Run few trials.
        data: The folder of real recordings. Without it, the figures of real data are left out.
        formats: svg or pdf, to have the figures in those as well as in PNG.
    """
    from ..report.style import check_formats

    check_formats(kinds := ["png", *formats])
    names = [papers] if isinstance(papers, str) else list(papers)
    chosen = [registry.papers[name] for name in names] or list(registry.papers)
    if data is not None and not Path(data).is_dir():
        raise InputError(f"{data}: no such folder")
    make_folder(Path(out))
    tables = []
    for paper in chosen:
        with closing(Runner(jobs, None, scheduler, progress)) as runner:
            folio = Folio(quick, None if data is None else Path(data), Path(out) / paper.name, runner, kinds)
            paper.function(folio)
        claims = pd.DataFrame(folio.claims, columns=CLAIMS)
        with staged(folio.folder) as scratch:
            for name, (pictures, _) in folio.pictures.items():
                for format, picture in pictures.items():
                    (scratch / f"{name}.{format}").write_bytes(picture)
            for name, (table, _) in folio.tables.items():
                write_table(table, scratch / f"{name}.csv")
            write_table(claims, scratch / "claims.csv")
            (scratch / "README.md").write_text(_page(paper, folio), encoding="utf-8")
        tables.append(claims.assign(paper=paper.name)[["paper", *CLAIMS]])
    written = [paper for paper in registry.papers if (Path(out) / paper.name / "claims.csv").exists()]
    index = []
    for paper in written:
        claims = read_table(Path(out) / paper.name / "claims.csv")
        held = f"{(claims['verdict'] == 'holds').sum()} of {len(claims)} claims hold."
        index += [f"## {paper.summary}", "", f"[Figures]({paper.name}/README.md). {held}", "", as_markdown(claims), ""]
    with staged(Path(out)) as scratch:
        (scratch / "index.md").write_text(
            "\n".join(["# The papers, regenerated", "", ABOUT, "", *index]), encoding="utf-8"
        )
    return pd.concat(tables, ignore_index=True)


def _page(paper: registry.Paper, folio: Folio) -> str:
    command = f"workbench figures {paper.name}" + " --quick" * folio.quick + " --data DIR" * (folio.data is not None)
    caveat = " A quick run has too few trials for its verdicts to be trusted." * folio.quick
    lines = [
        f"# {paper.summary.rstrip('.')}",
        "",
        f"Written by `{command}`. Brackets are 95% confidence intervals.{caveat}",
        "",
    ]
    for note in folio.notes:
        lines += [note, ""]
    lines += ["## Claims", "", as_markdown(pd.DataFrame(folio.claims, columns=CLAIMS)), ""]
    for name in sorted(folio.pictures, key=lambda name: (len(name), name)):
        title = name.replace("-", " ").capitalize()
        lines += [f"## {title}", "", f"![{title}]({name}.png)", "", folio.pictures[name][1], ""]
    for name, (table, caption) in folio.tables.items():
        lines += [f"## {name.replace('-', ' ').capitalize()}", "", caption, "", as_markdown(table), ""]
    return "\n".join(lines)
