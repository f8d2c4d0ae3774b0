"""Finding a file whatever the case of its name, as on the file systems that ignore case."""

from pathlib import Path


def in_any_case(folder: Path, relative: str) -> Path:
    """The path below a folder, with each name in the case that it has on disk. An exact match comes first."""
    path = folder
    for name in relative.split("/"):
        namesakes = []
        if path.is_dir() and not (path / name).exists():
            namesakes = sorted(entry for entry in path.iterdir() if entry.name.lower() == name.lower())
        path = namesakes[0] if namesakes else path / name
    return path
