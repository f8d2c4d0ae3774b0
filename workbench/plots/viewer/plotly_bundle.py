"""Plotly's script and its licence notices, read from the installed `plotly` package.

Every page embeds the script unchanged. The MIT licence asks that its notice go with each copy, and a notice inside a
compressed script cannot be read, so each page also shows the notices as text.
"""

import re
import zlib
from functools import cache
from importlib import metadata
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

COMPRESSION_LEVEL = 4  # Higher levels are much slower, and save little.
# Where a wheel's metadata has the licence: new wheels have a folder for it, and old ones do not.
LICENCE_FILES = ("licenses/LICENSE.txt", "LICENSE.txt")
# Minifiers keep the comments that begin with /*! or /**, because those hold the copyright and the licence.
LEGAL_COMMENT = re.compile(r"^/\*[*!].*?\*/", re.MULTILINE | re.DOTALL)


@cache
def compressed_script() -> bytes:
    """Plotly's script as its package ships it, compressed with zlib."""
    return zlib.compress(_script_path().read_bytes(), COMPRESSION_LEVEL)


@cache
def licence_notice() -> str:
    """The script's own header, the whole MIT licence, and the notices of the libraries that the script bundles."""
    script = _script_path().read_text(encoding="utf-8")
    comments = LEGAL_COMMENT.findall(script)
    return "\n\n".join([*comments[:1], _licence_text().strip(), *comments[1:]])


def _script_path() -> Path:
    """Find the script without importing Plotly's Python side, which is slow to load."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the viewer needs plotly; install the workbench again", name="plotly")
    return Path(spec.origin).parent / "package_data/plotly.min.js"


def _licence_text() -> str:
    """The installed package's licence file, or our copy of the MIT licence if an installer has left that out."""
    for distribution in metadata.distributions(name="plotly"):
        for name in LICENCE_FILES:
            text = distribution.read_text(name)
            if text:
                return text
    return files("workbench").joinpath("plots/viewer/plotly-licence.txt").read_text(encoding="utf-8")
