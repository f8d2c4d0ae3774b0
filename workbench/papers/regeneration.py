"""Regenerating papers into a folder."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, Self

import pandas as pd

from ..core import registry
from ..core.errors import InputError, warn
from ..experiments.conducting import Methods
from ..experiments.runner import Runner
from ..files.staging import make_folder
from .folio import Contents, Folio
from .pages import CLAIM_COLUMNS, write_index, write_paper

DEFAULT_OUT = "results/papers"


class _Figures(dict[str, Any]):
    """Figures by name, for a table's `attrs`.

    pandas deep-copies `attrs` at every operation, and pickles them with the table. Figures stand neither, so copies
    share this dict, and a pickle gets an empty one.
    """

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return dict, ()


def figures(
    papers: str | Iterable[str] = (),
    *,
    quick: bool = False,
    data: str | Path | None = None,
    out: str | Path = DEFAULT_OUT,
    formats: Iterable[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    methods: Methods = (),
) -> pd.DataFrame:
    """Regenerate the figures of papers. Returns the table of their claims.

    Its `attrs["out"]` is the folder, and `attrs["figures"]` has the Matplotlib figures by `PAPER/NAME`, to restyle.

    Args:
        papers: Their names; by default all.
        quick: Run few trials.
        data: A folder of real recordings, which comes before the catalogue. Figures whose data neither gives are left
            out, with a note.
        out: Gets a folder for each paper.
        formats: svg or pdf, to have the figures also at a journal's width, each with its data as CSV. Earlier ones
            are refreshed anyway.
        methods: Yours, as names or functions, to put into the comparisons. The default `out` then becomes
            `results/papers-with-NAME`, and the default `papers` those of their problems.

    The other arguments are `compare`'s.
    """
    from ..plots.style import check_formats

    formats = list(formats)
    check_formats(formats)
    names = [papers] if isinstance(papers, str) else list(papers)
    chosen = [registry.papers[name] for name in names] or list(registry.papers)
    data_folder = None if data is None else Path(data)
    if data_folder is not None and not data_folder.is_dir():
        raise InputError(f"{data}: no such folder")

    guests = _find_guests(methods, chosen)
    if guests:
        chosen = _papers_with_guests(chosen, guests, all_required=bool(names))
    out = _output_folder(Path(out), guests)
    make_folder(out)

    tables = []
    all_figures = _Figures()
    for paper in chosen:
        folder = out / paper.name
        contents = Contents()
        guest_names = [guest.name for guest in guests if guest.problem == paper.problem]
        with closing(Runner(jobs, None, scheduler, progress)) as runner:
            folio = Folio(quick, data_folder, guest_names, folder, runner, contents)
            paper.function(folio)
        if guest_names and not contents.guests_shown:
            warn(f"the paper {paper.name} has no comparison that {', '.join(guest_names)} could join")

        table = write_paper(paper, folio, contents, folder, _print_formats(formats, folder))
        tables.append(table.assign(paper=paper.name))
        for name, (figure, _) in contents.figures.items():
            all_figures[f"{paper.name}/{name}"] = figure
    write_index(out)

    claims = pd.concat(tables, ignore_index=True)[["paper", *CLAIM_COLUMNS]]
    claims.attrs = {"out": out, "figures": all_figures}
    return claims


def _find_guests(methods: Methods, papers: list[registry.Paper]) -> list[registry.Method]:
    """Look up the user's methods, and check that each is for the problem of one of the papers."""
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    elif not isinstance(methods, Mapping):
        methods = list(methods)

    given = methods.values() if isinstance(methods, Mapping) else methods
    unregistered = [method for method in given if callable(method) and not registry.registered_name(method)]
    if unregistered and len(papers) > 1:
        raise InputError("a function that is not registered has no problem of its own, so name the one paper for it")

    names = registry.names_of(methods, str(papers[0].problem))
    guests = [registry.find_method(name) for name in names]
    problems = {paper.problem for paper in papers}
    for guest in guests:
        if guest.variant_of is not None:
            raise InputError(f"{guest.spelling}: a paper takes no variants; give a function with its options set")
        if guest.problem not in problems:
            subjects = ", ".join(f"{paper.name} is on {paper.problem}" for paper in papers)
            raise InputError(f"{guest.name} is a method for {guest.problem}, but {subjects}")
    return guests


def _papers_with_guests(
    papers: list[registry.Paper], guests: list[registry.Method], *, all_required: bool
) -> list[registry.Paper]:
    """The papers on the guests' problems. Any other paper is skipped, or is an error if the user asked for it."""
    problems = {guest.problem for guest in guests}
    suitable = []
    for paper in papers:
        if paper.problem in problems:
            suitable.append(paper)
        elif all_required:
            raise InputError(f"the paper {paper.name} is on {paper.problem}, and none of the methods is for that")
    return suitable


def _output_folder(out: Path, guests: list[registry.Method]) -> Path:
    """Figures with the user's methods must not replace those in the default folder, which are committed."""
    if guests and out.resolve() == Path(DEFAULT_OUT).resolve():
        names = "-".join(guest.name for guest in guests)
        return Path(f"{DEFAULT_OUT}-with-{names}")
    return out


def _print_formats(requested: list[str], folder: Path) -> list[str]:
    """The vector formats to write: those requested, and those that the folder already has, which must not go stale."""
    from ..plots.style import FORMATS

    vector_formats = [format for format in FORMATS if format != "png"]
    return [format for format in vector_formats if format in requested or any(folder.glob(f"*.{format}"))]
