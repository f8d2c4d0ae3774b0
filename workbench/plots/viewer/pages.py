"""One HTML file that holds its own scripts, data and pictures. Templates extend `shell.html`."""

import json
import zlib
from base64 import b64encode
from importlib.resources import files
from io import BytesIO
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined
from PIL import Image

from ..pictures import Drawable
from ..style import COLOURS
from . import plotly_bundle
from .scenes import scene_of

MOST_ROWS = 20_000  # in a layer of a recording's map; with more, the slider lags
COMPACT_JSON: dict[str, Any] = {"separators": (",", ":"), "allow_nan": False}


def render(template: str, **values: Any) -> str:
    """Fill a template with the values. Templates, and the files that they include, go by their paths in the package."""
    environment = Environment(
        loader=FunctionLoader(_read_package_file),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["source"] = _read_package_file
    environment.globals["colours"] = COLOURS
    environment.globals["plotly"] = plotly_bundle.compressed_script()
    environment.globals["plotly_licence"] = plotly_bundle.licence_notice()
    environment.filters["base64"] = _base64
    environment.filters["picture"] = _picture_url
    environment.policies["json.dumps_kwargs"] = COMPACT_JSON
    return environment.get_template(template).render(values)


def recording_page(run: Drawable, record: dict[str, Any]) -> str:
    """The text of `tracks.html`. `record` is what `run.json` holds."""
    scene = scene_of(run.dataset, [run], MOST_ROWS)
    return render(
        "plots/viewer/recording.html",
        record=record,
        scene=pack(scene),
        observed=len(run.dataset.observed),
        positions=len(run.tracks),
        tracks=run.tracks["track"].nunique(),
    )


def pack(value: Any) -> bytes:
    """A value as compressed JSON, which the page unpacks only when it shows it."""
    text = json.dumps(value, **COMPACT_JSON)
    return zlib.compress(text.encode())


def _read_package_file(name: str) -> str:
    return files("workbench").joinpath(name).read_text(encoding="utf-8")


def _base64(content: bytes) -> str:
    return b64encode(content).decode()


def _picture_url(png: bytes) -> str:
    """A PNG as a data URL. Reduced to 256 colours, a chart looks the same at a third of the size."""
    image = Image.open(BytesIO(png)).convert("RGB")
    reduced = image.quantize(256, Image.Quantize.FASTOCTREE)
    buffer = BytesIO()
    reduced.save(buffer, "png")
    return f"data:image/png;base64,{_base64(buffer.getvalue())}"
