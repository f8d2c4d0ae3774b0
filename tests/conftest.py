import os
import socket
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

# The tests already run on every core. This must come before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import workbench
from workbench.cli import main
from workbench.core import registry

NO_ERRORS = ("warning", "compiling", "Scores", "downloading", "terms of use")  # how other lines on stderr begin


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("WORKBENCH_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real recordings: set WORKBENCH_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def _no_network(tmp_path_factory):
    """Unless it asks for `mirror`, a test has an empty cache, and a mirror that refuses every connection."""
    with socket.socket() as deaf, pytest.MonkeyPatch.context() as patch:
        deaf.bind(("127.0.0.1", 0))  # it never listens, and keeps the port from anyone who would
        patch.setenv("WORKBENCH_MIRROR", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        patch.setenv("WORKBENCH_CACHE", str(tmp_path_factory.mktemp("empty-cache")))
        patch.setenv("no_proxy", "127.0.0.1,localhost")
        yield


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def _serving(folder, handler=QuietHandler):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=folder)) as server:
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="session")
def serving():
    """`with serving(folder) as address:` serves a folder on loopback."""
    return _serving


@pytest.fixture(scope="session")
def sources():
    """The folder of the catalogue's original files, laid out as a mirror."""
    if folder := os.environ.get("WORKBENCH_SOURCES"):
        assert Path(folder).is_dir(), f"WORKBENCH_SOURCES is {folder}, which is no folder"
        return Path(folder).resolve()
    data = os.environ.get("WORKBENCH_DATA")
    if not data or not Path(data, "../sources").is_dir():
        pytest.skip("needs the catalogue's original files: set WORKBENCH_SOURCES to their folder")
    return Path(data, "../sources").resolve()


@pytest.fixture(scope="session")
def _mirror_and_cache(sources, tmp_path_factory):
    with _serving(sources) as address:
        yield address, tmp_path_factory.mktemp("cache")


@pytest.fixture
def mirror(_mirror_and_cache, monkeypatch):
    """Makes `data:NAME` work, from `sources` on loopback. The tests share one cache, so each part is converted once."""
    address, cache = _mirror_and_cache
    monkeypatch.setenv("WORKBENCH_MIRROR", address)
    monkeypatch.setenv("WORKBENCH_CACHE", str(cache))
    return address


@pytest.fixture
def sightings():
    """The example plugin of a whole problem, loaded. Its trials take milliseconds."""
    workbench.load_plugin(path := Path(__file__).parents[1] / "examples/sightings.py")
    return path


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `workbench ...` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def refused(cli):
    """Runs a command that must end in status 2 and one line, and returns that line."""

    def run(*arguments):
        outcome = cli(*arguments)
        errors = [line for line in outcome.err.splitlines() if not line.startswith(NO_ERRORS)]
        assert (outcome.status, len(errors)) == (2, 1), outcome
        return errors[0]

    return run


@pytest.fixture(autouse=True)
def _plugins_stay_in_their_test():
    list(registry.problems)
    before = [dict(r.entries) for r in registry.REGISTRIES]
    files = list(registry.plugin_files)
    yield
    for kind, entries in zip(registry.REGISTRIES, before, strict=True):
        kind.entries = entries
    registry.plugin_files[:] = files
