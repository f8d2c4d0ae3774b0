"""Regenerating papers into a folder."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from .. import registry
from ..errors import InputError
from ..experiments.runner import Runner
from ..files.reader import read_table
from ..files.staging import make_folder, staged
from ..files.writer import write_table
from ..report.markup import as_markdown
from .folio import Folio

if TYPE_CHECKING:
    pass


CLAIMS = ["where", "claim", "test", "measured", "verdict"]
ABOUT = "Each verdict is computed from what was measured, by the test beside it. Brackets are 95% confidence intervals."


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
