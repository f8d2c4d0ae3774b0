"""One HTML file that holds its own scripts, data and pictures. Templates extend `shell.html`."""

import json
import re
import zlib
from base64 import b64encode
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined
from PIL import Image

from ..pictures import Drawable
from ..style import COLOURS
from .scenes import scene_of

MOST_ROWS = 20_000  # in a layer of a recording's map; with more, the slider lags
# The line of Plotly's script that starts its dozens of other kinds of chart, which is most of the time that it takes.
OTHER_CHARTS = re.compile(rb"\.register\(\[(?:[\w$]+\(\d*\),){30,}[\w$]+\(\d*\)\]\)")


def render(template: str, **values: Any) -> str:
    """A template, like what it includes, is named by its path within the package."""
    loader = FunctionLoader(lambda name: files("workbench").joinpath(name).read_text(encoding="utf-8"))
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {"source": loader.load_func, "plotly": _plotly(), "colours": COLOURS}
    environment.filters |= {"base64": _base64, "picture": _picture}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(values)


def recording_page(run: Drawable, record: dict[str, Any]) -> str:
    """`tracks.html`. `record` is what `run.json` holds."""
    scene = pack(scene_of(run.dataset, [run], MOST_ROWS))
    counts = {"positions": len(run.tracks), "tracks": run.tracks["track"].nunique()}
    return render(
        "plots/viewer/recording.html", record=record, scene=scene, observed=len(run.dataset.observed), **counts
    )


def pack(value: Any) -> bytes:
    """As compressed JSON, which the page opens when it is wanted."""
    return zlib.compress(json.dumps(value, separators=(",", ":"), allow_nan=False).encode())


@cache
def _plotly() -> bytes:
    """Plotly's script, compressed, and with scatter traces alone. Its Python side is not imported."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the viewer needs plotly; install the workbench again", name="plotly")
    script = (Path(spec.origin).parent / "package_data/plotly.min.js").read_bytes()
    return zlib.compress(OTHER_CHARTS.sub(b".register([])", script), 4)


def _base64(packed: bytes) -> str:
    return b64encode(packed).decode()


def _picture(png: bytes) -> str:
    """With a palette, a chart looks the same at a third of the size."""
    buffer = BytesIO()
    Image.open(BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(buffer, "png")
    return f"data:image/png;base64,{_base64(buffer.getvalue())}"
