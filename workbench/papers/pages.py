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
from .folio import FAILS, HOLDS, UNDECIDED, Claim, Contents, Folio

SCREEN_DPI = 110
PRINT_DPI = 300
CLAIM_COLUMNS = list(Claim._fields)
ABOUT = (
    "Each verdict is computed from what was measured, by the test beside it. Brackets are 95% confidence intervals. "
    "An order of means is tested trial by trial. A claim cannot be decided where the trials lack the power, or the "
    "paper omits a setting on which it depends."
)
QUICK = "A quick run has too few trials for its verdicts to be trusted."
# The first line below a heading, where that is a figure or the link to a table's file. It captures the name.
FIGURE_OR_TABLE = re.compile(r"^## .*\n\n!?\[.*\]\(([^/\\\n]+)\.(?:png|csv)\)$", re.MULTILINE)


def write_paper(
    paper: registry.Paper, folio: Folio, contents: Contents, folder: Path, print_formats: Sequence[str]
) -> pd.DataFrame:
    """Write a paper's page with its figures and tables, and return the table of its claims."""
    claims = pd.DataFrame(contents.claims, columns=CLAIM_COLUMNS)
    with staged(folder, _earlier_files(folder)) as scratch:
        _write_figures(contents, scratch, print_formats)
        for name, (table, _) in contents.tables.items():
            write_table(table, scratch / f"{name}.csv")
        write_table(claims, scratch / "claims.csv")
        page = _page(paper, folio, contents, claims)
        (scratch / "README.md").write_text(page, encoding="utf-8")
    return claims


def write_index(folder: Path) -> None:
    """Write `index.md`, with the claims of every paper that the folder holds, from this run or an earlier one."""
    blocks = ["# The papers, regenerated", ABOUT]
    for paper in registry.papers:
        claims_file = folder / paper.name / "claims.csv"
        if not claims_file.exists():
            continue
        claims = read_table(claims_file)
        tally = _tally(claims)
        if _was_quick(folder / paper.name / "README.md"):
            tally += f" **{QUICK}**"
        blocks.append(f"## {paper.summary}")
        blocks.append(f"[Figures]({paper.name}/README.md). {tally}")
        blocks.append(as_markdown(claims))

    with staged(folder) as scratch:
        (scratch / "index.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def _earlier_files(folder: Path) -> list[str]:
    """Those of the figures and tables on the folder's page, which must go if the new page lacks them."""
    from ..plots.style import FORMATS

    page = folder / "README.md"
    if not page.is_file():
        return []
    names = FIGURE_OR_TABLE.findall(page.read_text(encoding="utf-8"))
    endings = [".csv", "-points.csv", *(f".{format}" for format in FORMATS)]
    return [name + ending for name in names for ending in endings]


def _write_figures(contents: Contents, folder: Path, print_formats: Sequence[str]) -> None:
    """Each figure as a PNG for the page, and in the `print_formats` at a journal's width, with its points as CSV."""
    from ..plots.printing import figure_data, to_column_width
    from ..plots.style import encode, png

    for name, (figure, _) in contents.figures.items():
        (folder / f"{name}.png").write_bytes(png(figure, SCREEN_DPI))
        to_column_width(figure)
        for format in print_formats:
            content = encode(figure, format, PRINT_DPI)
            (folder / f"{name}.{format}").write_bytes(content)
        if print_formats:
            stem = f"{name}-points" if name in contents.tables else name
            write_table(figure_data(figure), folder / f"{stem}.csv")


def _tally(claims: pd.DataFrame) -> str:
    verdicts = claims["verdict"].tolist()
    counts = [f"{verdict}, {verdicts.count(verdict)}" for verdict in (HOLDS, FAILS, UNDECIDED)]
    return f"Of {len(claims)} claims: {'; '.join(counts)}."


def _was_quick(page: Path) -> bool:
    return page.exists() and QUICK in page.read_text(encoding="utf-8")


def _page(paper: registry.Paper, folio: Folio, contents: Contents, claims: pd.DataFrame) -> str:
    introduction = f"Written by `{_command(paper, folio)}`. Brackets are 95% confidence intervals."
    if folio.quick:
        introduction += f" {QUICK}"
    blocks = [f"# {paper.summary.rstrip('.')}", introduction, *dict.fromkeys(contents.notes)]
    blocks += ["## Claims", as_markdown(claims)]

    if contents.absent:
        items = [f"- {where}: {reason}" for where, reason in contents.absent.items()]
        blocks += ["## Not regenerated", "\n".join(items)]
    for name in sorted(contents.figures, key=_figure_order):
        _, caption = contents.figures[name]
        title = _title(name)
        blocks += [f"## {title}", f"![{title}]({name}.png)", caption]
    for name, (table, caption) in contents.tables.items():
        blocks += [f"## {_title(name)}", f"[As CSV]({name}.csv)", caption, as_markdown(table)]
    return "\n\n".join(blocks) + "\n"


def _command(paper: registry.Paper, folio: Folio) -> str:
    command = f"workbench figures {paper.name}"
    if folio.quick:
        command += " --quick"
    if folio.data is not None:
        command += " --data DIR"
    for name in folio.guests:
        command += f" --method {name}"
    return command


def _figure_order(name: str) -> tuple[float, str]:
    """The paper's figures come first, by number, and then ours by name."""
    match = re.match(r"figure-(\d+)", name)
    number = int(match[1]) if match else math.inf
    return number, name


def _title(name: str) -> str:
    return name.replace("-", " ").capitalize()
