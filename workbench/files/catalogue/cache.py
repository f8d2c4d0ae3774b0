"""The cache of downloaded files, and of the datasets that they are converted to."""

import hashlib
import os
import shutil
from pathlib import Path

from ...core.recordings import Download
from ..saving import save
from .names import Part


def folder_of(part: Part) -> Path:
    """The part's dataset folder, downloaded and converted."""
    from .downloading import download

    root = Path(os.environ["WORKBENCH_CACHE"])
    paths = {remote: root / "files" / remote.sha256 / remote.name for remote in part.files}
    missing = {remote: path for remote, path in paths.items() if not path.exists()}
    if missing:
        download(missing, root / "scratch", str(part))
    code = hashlib.sha256(Path(part.recording.function.__code__.co_filename).read_bytes()).hexdigest()
    folder = root / "datasets" / part.recording.name / code[:16] / part.name
    if not folder.exists():
        folder.mkdir(parents=True)
        try:
            dataset = part.recording.function(Download(paths, part.part, folder))
            if dataset is not None:
                save(dataset, folder)
        except BaseException:
            shutil.rmtree(folder)
            raise
    return folder
