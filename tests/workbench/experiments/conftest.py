import importlib
import sys

import pytest


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Writes modules that can be imported, and forgets them after the test."""
    monkeypatch.syspath_prepend(tmp_path)
    names = []

    def write(name, text):
        (tmp_path / f"{name}.py").write_text(text)
        names.append(name)
        importlib.invalidate_caches()

    yield write
    for name in names:
        sys.modules.pop(name, None)
