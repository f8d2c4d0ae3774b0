"""The cache of downloaded files, and of the datasets that they are converted to.

    files/HASH/FILE             a download, under its SHA-256
    datasets/NAME/PART/         a dataset folder
    stamps/NAME/PART.json       what that was made from, and the hash of each of its files
    scratch/NAME/, locks/NAME   for the one process that is fetching that recording

Everything is written in `scratch/` and then renamed, and a dataset counts only while it agrees with its stamp. So
reading needs no lock, and whatever is interrupted, damaged or out of date is just made again.
"""

import json
import logging
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...core.dataset import Dataset
from ...core.errors import InputError, RunError, warn
from ...core.recordings import PREFIX, Download, RemoteFile
from ...core.registry import Recording
from ..hashing import sha256_of
from ..saving import save
from .code import hash_code
from .names import Part
from .notices import terms_of, written_size

log = logging.getLogger("workbench")


def cache_folder() -> Path:
    """`WORKBENCH_CACHE`, or else the system's place for a user's caches."""
    folder = os.environ.get("WORKBENCH_CACHE")
    if not folder:
        import pooch

        folder = pooch.os_cache("tracking-workbench")
    return Path(folder).expanduser().absolute()


def fetch(parts: Sequence[Part]) -> list[Path]:
    """The dataset folders of some parts of one recording. What the cache lacks is downloaded and converted."""
    due = [part for part in parts if not _is_ready(part)]
    if due:
        try:
            with _sole_access(due[0].recording) as scratch:
                _make([part for part in due if not _is_ready(part)], scratch)  # another process may have made some
        except OSError as error:
            raise InputError(
                f"cannot write to the cache {cache_folder()}: {error.strerror or error}; "
                "set WORKBENCH_CACHE to a folder that can be written to"
            ) from None
    return [_folder_of(part) for part in parts]


def is_cached(part: Part) -> bool:
    """Whether it can be had without the network."""
    return _is_ready(part) or not _missing_files([part])


def _folder_of(part: Part) -> Path:
    return cache_folder() / "datasets" / part.recording.name / part.name


def _stamp_of(part: Part) -> Path:
    return cache_folder() / "stamps" / part.recording.name / f"{part.name}.json"


def _copy_of(remote: RemoteFile) -> Path:
    return cache_folder() / "files" / remote.sha256 / remote.name


def _is_ready(part: Part) -> bool:
    stamp = _read_stamp(part)
    return stamp.get("inputs") == _inputs(part) and stamp.get("contents") == _contents(_folder_of(part))


def _read_stamp(part: Part) -> dict[str, Any]:
    try:
        return dict(json.loads(_stamp_of(part).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _inputs(part: Part) -> list[str]:
    """The hashes of all that a conversion depends on."""
    return [hash_code(part.recording.function), *(remote.sha256 for remote in part.files)]


def _contents(folder: Path) -> dict[str, str | None]:
    """The hash of each file below a folder, except the hidden ones that file managers leave."""
    files = [path for path in folder.rglob("[!.]*") if not path.is_dir()]
    return {path.relative_to(folder).as_posix(): sha256_of(path) for path in files}


def _missing_files(parts: Sequence[Part]) -> dict[RemoteFile, Path]:
    """The files of which there is no sound copy, each with the place for one. Equal files count once."""
    by_copy = {_copy_of(remote): remote for part in parts for remote in part.files}
    return {remote: copy for copy, remote in by_copy.items() if sha256_of(copy) != remote.sha256}


@contextmanager
def _sole_access(recording: Recording) -> Iterator[Path]:
    """Lock a recording against other processes, and yield an empty folder to work in."""
    from filelock import FileLock, Timeout

    locks = cache_folder() / "locks"
    locks.mkdir(parents=True, exist_ok=True)
    lock = FileLock(locks / recording.name)
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        log.info("waiting for another process, which is fetching %s%s", PREFIX, recording.name)
        held = lock.acquire()

    scratch = cache_folder() / "scratch" / recording.name
    with held:
        shutil.rmtree(scratch, ignore_errors=True)  # what a killed process has left
        scratch.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _make(parts: Sequence[Part], scratch: Path) -> None:
    from .progress import counting

    if not parts:
        return
    title = str(parts[0]) if len(parts) == 1 else f"{PREFIX}{parts[0].recording.name}"
    missing = _missing_files(parts)
    if missing:
        from .downloading import download

        terms = terms_of(parts[0].recording)
        if terms:
            log.warning("terms of use of %s: %s", title, terms)
        log.info("downloading %s: %s", title, written_size(list(missing)))
        download(missing, scratch / "files", f"Downloading {title}")

    with counting(f"Converting {title}", len(parts)) as advance:
        for part in parts:
            _convert_and_store(part, scratch)
            advance(1)


def _convert_and_store(part: Part, scratch: Path) -> None:
    folder = _folder_of(part)
    inputs = _inputs(part)
    if folder.exists() and _read_stamp(part).get("inputs") == inputs:
        warn(f"{folder} was edited or damaged, and is made again; to edit it, copy it with `workbench data get --out`")

    new_folder = scratch / "new" / part.name
    new_folder.mkdir(parents=True)
    _convert(part, new_folder)
    new_stamp = scratch / "stamp.json"
    new_stamp.write_text(json.dumps({"inputs": inputs, "contents": _contents(new_folder)}), encoding="utf-8")

    if folder.exists():
        folder.rename(scratch / f"old-{part.name}")
    for new, place in ((new_folder, folder), (new_stamp, _stamp_of(part))):
        place.parent.mkdir(parents=True, exist_ok=True)
        new.replace(place)


def _convert(part: Part, out: Path) -> None:
    """Call the converter, and see that `out` then holds a dataset."""
    recording = part.recording
    failed = f"the converter of {part} failed"
    copies = {remote: _copy_of(remote) for remote in part.files}
    try:
        dataset = recording.function(Download(copies, part.part, out))
    except InputError as error:
        raise InputError(f"{failed}: {error}") from None
    except (Exception, SystemExit) as error:
        raise RunError(f"{failed}: {type(error).__name__}: {error}") from error

    if isinstance(dataset, Dataset) and dataset.problem.name == recording.problem:
        save(dataset, out)
    elif dataset is not None or not any(out.iterdir()):
        raise RunError(f"{failed}: it must return a Dataset of problem {recording.problem}, or fill download.out")
