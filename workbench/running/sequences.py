"""Pairing several results with their truths: a folder of results with a folder of sequences, or two lists."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from ..core.dataset import Dataset
from ..core.errors import InputError
from ..files.any_case import in_any_case
from ..files.catalogue.names import full_name, in_catalogue, one_part, parts_of
from ..files.locating import each_part, files_like, is_dataset
from ..files.motchallenge import TRUTH
from .runs import Run

Tracks = Run | pd.DataFrame | str | Path
Truth = Dataset | pd.DataFrame | str | Path
SeveralTracks = Sequence[Tracks] | Mapping[str, Tracks] | str | Path
SeveralTruths = Sequence[Truth] | Mapping[str, Truth] | str | Path

TABLE_SUFFIXES = (".txt", ".csv")
TRUTH_FOLDERS = ("label_02", "label")  # KITTI's, and AB3DMOT's copy of it
RESULT_FOLDERS = (".", "data")  # TrackEval keeps a tracker's files in the second


def sequences_in(folder: Path) -> dict[str, Path]:
    """The truths in a folder of sequences, by name; none if it is a single sequence, or no folder."""
    if not folder.is_dir() or _is_sequence(folder):
        return {}
    subfolders = sorted(path for path in folder.iterdir() if path.is_dir() and _is_sequence(path))
    if subfolders:
        return {path.name: path for path in subfolders}

    for name in TRUTH_FOLDERS:
        if in_any_case(folder, name).is_dir():
            folder = in_any_case(folder, name)
    files = files_like(folder, "*", TABLE_SUFFIXES)
    if any(path.stem.lower() in ("truth", "labels") for path in files):  # a dataset that lacks its manifest
        return {}
    return {path.stem: path for path in files}


def are_several(truth: Truth | SeveralTruths) -> bool:
    """Whether a truth is that of several sequences."""
    if in_catalogue(truth):
        return len(parts_of(str(truth))) > 1
    if isinstance(truth, str | Path):
        return bool(sequences_in(Path(truth)))
    return isinstance(truth, Sequence | Mapping)


def refuse_several_parts(truth: Truth | SeveralTruths) -> None:
    """Raise the `InputError` that lists the parts, if it is a `data:` name that has several."""
    if in_catalogue(truth):
        one_part(str(truth))


def paired(results: SeveralTracks, truths: SeveralTruths) -> dict[str, tuple[Tracks, Truth]]:
    """Each sequence's result and truth, by its name. Every truth must have a result."""
    if _is_one_result(results):
        refuse_several_parts(truths)
    named_truths = _named_truths(truths)
    if isinstance(results, str | Path):
        results = {name: _result_in(Path(results), name, truth) for name, truth in named_truths.items()}
    if not isinstance(results, Mapping):
        if not isinstance(results, Sequence) or len(results) != len(named_truths):
            raise InputError(f"there are {len(named_truths)} sequences, so give a list of as many results, or a folder")
        run_names = [result.dataset.name for result in results if isinstance(result, Run)]
        names = run_names if sorted(run_names) == sorted(named_truths) else list(named_truths)
        results = dict(zip(names, results, strict=True))

    for name in named_truths:
        if name not in results:
            raise InputError(f"there is no result for the sequence {name}")
    return {name: (results[name], truth) for name, truth in named_truths.items()}


def _is_one_result(results: Tracks | SeveralTracks) -> bool:
    if isinstance(results, str | Path):
        return Path(results).is_file() or (Path(results) / "tracks.csv").is_file()
    return isinstance(results, Run | pd.DataFrame)


def _is_sequence(folder: Path) -> bool:
    return is_dataset(folder) or in_any_case(folder, TRUTH).is_file()


def _named_truths(truths: SeveralTruths) -> Mapping[str, Truth]:
    if isinstance(truths, str | Path):
        truths = sequences_in(Path(truths)) or [truths]
    if not truths:
        raise InputError("no sequence is named")
    if isinstance(truths, Mapping):
        return truths

    named: dict[str, Truth] = {}
    each_truth = each_part(truths)
    names = [_name_of(truth) or str(number) for number, truth in enumerate(each_truth, 1)]
    for short_name, truth in zip(names, each_truth, strict=True):
        is_ambiguous = names.count(short_name) > 1 and in_catalogue(truth)
        name = full_name(str(truth)) if is_ambiguous else short_name
        if name in named:
            raise InputError(f"two sequences are called {name!r}")
        named[name] = truth
    return named


def _name_of(truth: Truth) -> str | None:
    if isinstance(truth, Dataset):
        return truth.name
    if not isinstance(truth, str | Path):
        return None
    if in_catalogue(truth):
        return one_part(truth).name
    path = Path(truth).absolute()
    if path.as_posix().lower().endswith(f"/{TRUTH}"):
        return path.parent.parent.name
    if path.is_dir():
        return path.name
    return path.parent.name if path.stem.lower() == "truth" else path.stem


def _result_in(folder: Path, name: str, truth: Truth) -> Path:
    """The run's folder, or the file, that is named after a sequence."""
    if not folder.is_dir():
        raise InputError(f"{folder}: for several sequences this must be a folder, with a result for each")
    if in_catalogue(truth) and (folder / full_name(str(truth))).is_dir():  # it was tracked beside a namesake
        name = full_name(str(truth))
    for subfolder in RESULT_FOLDERS:
        for ending in ("/tracks.csv", *TABLE_SUFFIXES):
            path = in_any_case(folder, f"{subfolder}/{name}{ending}")
            if path.is_file():
                return path.parent if ending == "/tracks.csv" else path
    raise InputError(
        f"{folder}: it has no {name}/tracks.csv, {name}.txt or {name}.csv; to score only some sequences, name each"
    )
