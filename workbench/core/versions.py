"""The software that a result's digits can depend on."""

import platform
from functools import cache
from importlib.metadata import version


@cache
def versions() -> dict[str, str]:
    """The version of Python, and of each library that computes a part of a result."""
    packages = ("tracking-workbench", "numpy", "scipy", "numba", "llvmlite", "pandas", "PuLP", "highspy", "pyproj")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}
