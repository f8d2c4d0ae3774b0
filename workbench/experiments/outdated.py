"""A rival's results do not say which data they are of, so only the files' dates can show a later edit."""

from collections.abc import Iterable, Iterator

from ..core.dataset import Dataset
from .cells import Cell
from .rivals.methods import ResultFolder
from .rivals.output import track_files

ANSWERS = ("truth", "labels")


def outdated_results(cells: Iterable[Cell]) -> list[str]:
    """A warning for each folder of results and dataset, if any of the former's tracks are older than the latter."""
    return list(dict.fromkeys(warning for cell in cells for warning in _warnings_of(cell)))


def _warnings_of(cell: Cell) -> Iterator[str]:
    source = cell.source
    if not isinstance(source, Dataset):
        return
    # A recording's answers play no part in what a rival gets, but a simulation starts from them.
    inputs = [file for table, file in source.sources.items() if source.is_scenario or table not in ANSWERS]
    edited = {file: file.stat().st_mtime for file in inputs if file.is_file()}
    if not edited:
        return
    newest = max(edited, key=edited.__getitem__)

    for configured in cell.methods:
        rival = configured.method.function
        if not isinstance(rival, ResultFolder):
            continue
        results = [file for folder in cell.folders.values() for file in track_files(rival.folder, folder)]
        if any(file.stat().st_mtime < edited[newest] for file in results):
            yield (
                f"the results of {rival.name} for {source.name} are older than {newest}; if that was edited, write "
                f"the trials and run {rival.name} again"
            )
