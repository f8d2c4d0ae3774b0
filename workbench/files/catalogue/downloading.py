"""Fetching files by HTTP. Pooch checks each one's hash, and a failure that may pass is tried again."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from multiprocessing.pool import ThreadPool
from pathlib import Path
from threading import Event

import pooch
import requests

from ...core.errors import InputError
from ...core.recordings import RemoteFile
from .notices import total_size
from .progress import counting

MIRRORED = "https://raw.githubusercontent.com/"
CONNECTIONS = 4  # small files take the time of their round trips, so several are asked for at once
TIMEOUT = 15  # seconds of silence
PAUSES = (0.5, 1, 2)  # seconds before each further attempt
CHUNK_BYTES = 1 << 16


class TransferError(Exception):
    """A transfer failed, and another would too."""


class PassingError(TransferError):
    """A transfer failed, and another may succeed."""


def address_of(remote: RemoteFile) -> str:
    """Where it is fetched from: `WORKBENCH_MIRROR` stands in for the base address of the built-in files."""
    mirror = os.environ.get("WORKBENCH_MIRROR", "").strip()
    if not mirror or not remote.address.startswith(MIRRORED):
        return remote.address
    if not mirror.lower().startswith(("http://", "https://")):
        raise InputError(f"WORKBENCH_MIRROR is {mirror!r}, but must be an address that begins with http:// or https://")
    return f"{mirror.rstrip('/')}/{remote.address.removeprefix(MIRRORED)}"


def download(targets: Mapping[RemoteFile, Path], scratch: Path, title: str) -> None:
    """Fetch each file into `scratch`, and move it to its target once it is whole and has the right hash."""
    scratch.mkdir()
    with counting(title, total_size(targets), in_bytes=True) as advance, _quiet_pooch(), requests.Session() as session:
        fetcher = _Fetcher(session, scratch, advance)
        # Unlike an executor, this pool does not wait for a stalled connection after Ctrl-C or another file's failure.
        with ThreadPool(CONNECTIONS) as pool:
            try:
                for remote, path in pool.imap_unordered(fetcher.fetch, targets):
                    targets[remote].parent.mkdir(parents=True, exist_ok=True)
                    path.replace(targets[remote])
            finally:
                fetcher.stopped.set()


class _Fetcher:
    """What the threads of one download share."""

    def __init__(self, session: requests.Session, scratch: Path, advance: Callable[[int], None]) -> None:
        self.session = session
        self.scratch = scratch
        self.advance = advance
        self.stopped = Event()

    def fetch(self, remote: RemoteFile) -> tuple[RemoteFile, Path]:
        """The file, and its checked copy."""
        address = address_of(remote)
        pauses = list(PAUSES)
        while True:
            try:
                return remote, self._attempt(remote, address)
            except PassingError as error:
                if not pauses or self.stopped.wait(pauses.pop(0)):
                    raise InputError(f"cannot download {address}: {error}, in {len(PAUSES) + 1} attempts") from None
            except TransferError as error:
                raise InputError(f"cannot download {address}: {error}") from None

    def _attempt(self, remote: RemoteFile, address: str) -> Path:
        name = f"{remote.sha256}-{remote.name}"
        try:
            path = pooch.retrieve(address, remote.sha256, name, self.scratch, downloader=partial(self._copy, remote))
        except requests.RequestException as error:
            raise _explained(error) from None
        except ValueError as error:
            if "SHA256" not in str(error):  # pooch has no class of its own for a wrong hash
                raise TransferError(str(error)) from None
            raise TransferError(
                f"wrong hash: its SHA-256 is not {remote.sha256}, so it is not the catalogue's file, and was discarded"
            ) from None
        return Path(path)

    def _copy(self, remote: RemoteFile, address: str, output: str, _pooch: object) -> None:
        """A downloader as pooch calls it. Its own opens a new connection for each file."""
        received = 0
        try:
            with self.session.get(address, stream=True, timeout=TIMEOUT) as response, Path(output).open("wb") as file:
                response.raise_for_status()
                for chunk in response.iter_content(CHUNK_BYTES):
                    if self.stopped.is_set():
                        raise TransferError("the download was stopped")
                    file.write(chunk)
                    received += len(chunk)
                    self.advance(len(chunk))
            # Of a server that states no length, a cut connection looks like the end of the file.
            stated_length = response.headers.get("Content-Length")
            if stated_length is None and received < (remote.size or 0):
                raise PassingError("the connection was cut")
        except Exception:
            self.advance(-received)
            raise


def _explained(error: requests.RequestException) -> TransferError:
    """The cause in a few words, in place of the chain of exceptions that carried it."""
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        cause = f"the server answered {status} {error.response.reason}".strip()
        busy = status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
        return PassingError(cause) if busy or status >= HTTPStatus.INTERNAL_SERVER_ERROR else TransferError(cause)

    root: BaseException = error
    while root.__context__ is not None:
        root = root.__context__
    words = getattr(root, "strerror", None) or str(root)
    if isinstance(error, requests.ConnectTimeout):
        return TransferError(f"no connection to the server within {TIMEOUT} s; is the network down?")
    if isinstance(root, TimeoutError):
        return PassingError(f"timed out, since the server sent nothing for {TIMEOUT} s")
    if isinstance(error, requests.exceptions.ChunkedEncodingError) or isinstance(root, ConnectionResetError):
        return PassingError("the connection was cut")
    if isinstance(error, requests.ConnectionError):
        return TransferError(f"no connection to the server ({words}); is the network down?")
    return TransferError(words)


@contextmanager
def _quiet_pooch() -> Iterator[None]:
    """It would log a line for each file."""
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        yield
    finally:
        logger.setLevel(level)
