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
from .pages import CLAIMS, write_index, write_paper

COMMITTED = "results/papers"


class _Figures(dict[str, Any]):
    """pandas copies a table's `attrs` at every step, and pickles them with it. Figures bear neither."""

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return dict, ()


def figures(
    papers: str | Iterable[str] = (),
    *,
    quick: bool = False,
    data: str | Path | None = None,
    out: str | Path = COMMITTED,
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
        data: The folder of real recordings. Without it, the figures of real data are left out.
        out: Gets a folder for each paper.
        formats: svg or pdf, to have the figures also at a journal's width, each with its data as CSV. Earlier ones
            are refreshed anyway.
        methods: Yours, as names or functions, to put into the comparisons. The default `out` then becomes
            `results/papers-with-NAME`, and the default `papers` those of their problems.

    The other arguments are `compare`'s.
    """
    from ..plots.style import FORMATS, check_formats

    check_formats(formats := list(formats))
    names = [papers] if isinstance(papers, str) else list(papers)
    chosen = [registry.papers[name] for name in names] or list(registry.papers)
    if data is not None and not Path(data).is_dir():
        raise InputError(f"{data}: no such folder")
    guests = _guests(methods, chosen, bool(names))
    if guests:
        chosen = [paper for paper in chosen if paper.problem in {guest.problem for guest in guests}]
        if Path(out).resolve() == Path(COMMITTED).resolve():
            out = f"{COMMITTED}-with-{'-'.join(guest.name for guest in guests)}"
    make_folder(Path(out))
    tables = []
    drawn = _Figures()
    for paper in chosen:
        folder = Path(out) / paper.name
        contents = Contents()
        with closing(Runner(jobs, None, scheduler, progress)) as runner:
            invited = [guest.name for guest in guests if guest.problem == paper.problem]
            folio = Folio(quick, None if data is None else Path(data), invited, folder, runner, contents)
            paper.function(folio)
        if invited and not contents.guests_shown:
            warn(f"the paper {paper.name} has no comparison that {', '.join(invited)} could join")
        printed = [kind for kind in FORMATS if kind != "png" and (kind in formats or any(folder.glob(f"*.{kind}")))]
        tables.append(write_paper(paper, folio, contents, folder, printed).assign(paper=paper.name)[["paper", *CLAIMS]])
        drawn.update({f"{paper.name}/{name}": figure for name, (figure, _) in contents.figures.items()})
    write_index(Path(out))
    claims = pd.concat(tables, ignore_index=True)
    claims.attrs = {"out": Path(out), "figures": drawn}
    return claims


def _guests(methods: Methods, papers: list[registry.Paper], named: bool) -> list[registry.Method]:
    """Each is for the problem of one of the papers, and if those were `named`, each paper has one."""
    listed = [methods] if isinstance(methods, str) or callable(methods) else methods
    given = list(listed.values() if isinstance(listed, Mapping) else listed)
    if len(papers) > 1 and any(callable(own) and not registry.registered_name(own) for own in given):
        raise InputError("a function that is not registered has no problem of its own, so name the one paper for it")
    spelt = registry.names_of(listed if isinstance(listed, Mapping) else given, str(papers[0].problem))
    guests = [registry.find_method(spelling) for spelling in spelt]
    for guest in guests:
        if guest.variant_of is not None:
            raise InputError(f"{guest.spelling}: a paper takes no variants; give a function with its options set")
        if guest.problem not in {paper.problem for paper in papers}:
            titles = ", ".join(f"{paper.name} is on {paper.problem}" for paper in papers)
            raise InputError(f"{guest.name} is a method for {guest.problem}, but {titles}")
    for paper in papers if guests and named else ():
        if paper.problem not in {guest.problem for guest in guests}:
            raise InputError(f"the paper {paper.name} is on {paper.problem}, and none of the methods is for that")
    return guests
