"""Writing several files so that a failure part-way leaves the earlier ones as they were."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from ..core.errors import InputError


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, if they do not exist, or say why that cannot be done."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file is in the way" if isinstance(error, FileExistsError | NotADirectoryError) else error.strerror
        raise InputError(f"{folder}: cannot make this folder: {cause}") from None


@contextmanager
def staged(folder: Path, replaces: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all are written.

    Those of `replaces` that were not written again are then deleted, because they would describe an earlier
    result. No other file in `folder` is touched.
    """
    make_folder(folder)
    replaced = set(replaces)
    # This is not from `tempfile`, since on Windows the files of its folders stay private when they are moved.
    scratch = folder / f".writing-{uuid4().hex[:12]}"
    scratch.mkdir()

    try:
        yield scratch
        written = {path.relative_to(scratch).as_posix() for path in scratch.rglob("*") if not path.is_dir()}
        for name in written | replaced:
            _check_replaceable(folder / name)
        for name in written:
            make_folder((folder / name).parent)
            (scratch / name).replace(folder / name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)

    for name in replaced - written:
        (folder / name).unlink(missing_ok=True)


def _check_replaceable(path: Path) -> None:
    """Windows does not replace a file that a program has open. Renaming it to itself finds that out, with no harm."""
    try:
        path.rename(path)
    except FileNotFoundError:
        return
    except PermissionError:
        raise InputError(f"{path}: it cannot be replaced; close it if another program has it open") from None
