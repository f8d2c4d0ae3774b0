"""What is said of a recording before a download, and in listings."""

from collections.abc import Collection

from ...core.recordings import RemoteFile
from ...core.registry import Recording

NO_LICENCE = "No licence is stated, so ask its authors before you pass it on."


def terms_of(recording: Recording) -> str:
    """What a user must be told before a download; nothing, if it has a licence and no restriction."""
    if recording.licence and not recording.terms:
        return ""
    sentences = [recording.terms, f"Licence: {recording.licence}" if recording.licence else NO_LICENCE]
    if recording.credit:
        sentences.append(f"Credit: {recording.credit}")
    return " ".join(sentence.rstrip(".") + "." for sentence in sentences if sentence)


def total_size(files: Collection[RemoteFile]) -> int | None:
    """In bytes; None unless each file states its size."""
    sizes = [remote.size for remote in files if remote.size is not None]
    return sum(sizes) if len(sizes) == len(files) else None


def written_size(files: Collection[RemoteFile]) -> str:
    """Such as "1.3 MB in 2 files"."""
    from rich.filesize import decimal

    count = "1 file" if len(files) == 1 else f"{len(files)} files"
    size = total_size(files)
    return count if size is None else f"{decimal(size)} in {count}"
