"""The files of a regenerated paper, and the index of all the papers' claims."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..core import registry
from ..files.reader import read_table
from ..files.staging import staged
from ..files.writer import write_table
from ..report.markup import as_markdown
from .folio import FAILS, HOLDS, OPEN, Contents, Folio

CLAIMS = ["where", "claim", "test", "measured", "verdict"]
ABOUT = (
    "Each verdict is computed from what was measured, by the test beside it. Brackets are 95% confidence intervals. "
    "An order of means is tested trial by trial. A claim cannot be decided where the trials lack the power, or the "
    "paper omits a setting on which it depends."
)
QUICK = "A quick run has too few trials for its verdicts to be trusted."


def write_paper(
    paper: registry.Paper, folio: Folio, contents: Contents, folder: Path, printed: Sequence[str]
) -> pd.DataFrame:
    """Returns the table of its claims. The page's pictures are PNG; in the formats `printed` they fit a journal."""
    from ..plots.printing import figure_data, to_column_width
    from ..plots.style import encode, png

    claims = pd.DataFrame(contents.claims, columns=CLAIMS)
    with staged(folder) as scratch:
        for name, (figure, _) in contents.figures.items():
            (scratch / f"{name}.png").write_bytes(png(figure, 110))
            to_column_width(figure)
            for format in printed:
                (scratch / f"{name}.{format}").write_bytes(encode(figure, format, 300))
            if printed:
                write_table(figure_data(figure), scratch / f"{name}{'-points' * (name in contents.tables)}.csv")
        for name, (table, _) in contents.tables.items():
            write_table(table, scratch / f"{name}.csv")
        write_table(claims, scratch / "claims.csv")
        (scratch / "README.md").write_text(_page(paper, folio, contents, claims), encoding="utf-8")
    return claims


def write_index(folder: Path) -> None:
    """Of every paper that the folder holds, from this run or an earlier one."""
    blocks = ["# The papers, regenerated", ABOUT]
    for paper in registry.papers:
        if (file := folder / paper.name / "claims.csv").exists():
            claims = read_table(file)
            holds, fails, undecided = ((claims["verdict"] == verdict).sum() for verdict in (HOLDS, FAILS, OPEN))
            held = f"Of {len(claims)} claims: {HOLDS}, {holds}; {FAILS}, {fails}; {OPEN}, {undecided}."
            if (page := file.with_name("README.md")).exists() and QUICK in page.read_text(encoding="utf-8"):
                held += f" **{QUICK}**"
            blocks += [f"## {paper.summary}", f"[Figures]({paper.name}/README.md). {held}", as_markdown(claims)]
    with staged(folder) as scratch:
        (scratch / "index.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def _page(paper: registry.Paper, folio: Folio, contents: Contents, claims: pd.DataFrame) -> str:
    command = f"workbench figures {paper.name}"
    caveat = ""
    if folio.quick:
        command += " --quick"
        caveat = f" {QUICK}"
    if folio.data is not None:
        command += " --data DIR"
    command += "".join(f" --method {name}" for name in folio.guests)
    blocks = [
        f"# {paper.summary.rstrip('.')}",
        f"Written by `{command}`. Brackets are 95% confidence intervals.{caveat}",
        *contents.notes,
        "## Claims",
        as_markdown(claims),
    ]
    if contents.absent:
        blocks += ["## Not regenerated", "\n".join(f"- {where}: {why}" for where, why in contents.absent.items())]
    for name in sorted(contents.figures, key=_in_order):
        blocks += [f"## {_title(name)}", f"![{_title(name)}]({name}.png)", contents.figures[name][1]]
    for name, (table, caption) in contents.tables.items():
        blocks += [f"## {_title(name)}", caption, as_markdown(table)]
    return "\n\n".join(blocks) + "\n"


def _in_order(name: str) -> tuple[float, str]:
    number = re.match(r"figure-(\d+)", name)
    return int(number[1]) if number else math.inf, name


def _title(name: str) -> str:
    return name.replace("-", " ").capitalize()
