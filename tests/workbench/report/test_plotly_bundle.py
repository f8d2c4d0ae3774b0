"""Each page carries Plotly's script unchanged, and its licence as text."""

import base64
import html
import re
import zlib
from importlib import metadata
from importlib.resources import files

import pytest

import workbench
from workbench.plots.viewer import plotly_bundle


@pytest.fixture(params=["report.html", "tracks.html"])
def page(request, sightings, tmp_path):
    if request.param == "report.html":
        folder = workbench.compare("sightings-walk", trials=1, jobs=0, out=tmp_path).folder
    else:
        folder = workbench.track(workbench.simulate("sightings-walk")).save(tmp_path)
    return (folder / request.param).read_text(encoding="utf-8")


def shipped_script():
    return files("plotly").joinpath("package_data/plotly.min.js").read_bytes()


def shipped_licence():
    paths = [path for path in metadata.files("plotly") if path.name == "LICENSE.txt"]
    return paths[0].read_text(encoding="utf-8").strip()


def test_a_page_has_the_script_as_shipped_and_the_whole_notice(page):
    encoded = re.search(r'id="plotly">(.*?)</script>', page)[1]
    assert zlib.decompress(base64.b64decode(encoded)) == shipped_script()

    escaped = re.search(r'id="licence">.*?<pre>(.*?)</pre>', page, re.DOTALL)[1]
    notice = html.unescape(escaped)
    script_copyright = re.search(rb"Copyright .*Plotly, Inc\.", shipped_script())[0]
    assert script_copyright.decode() in notice
    assert shipped_licence() in notice


def test_the_notice_is_whole_where_the_package_lacks_its_licence_file(monkeypatch):
    monkeypatch.setattr(plotly_bundle, "LICENCE_FILES", ("NO-SUCH-FILE",))
    notice = plotly_bundle.licence_notice.__wrapped__()
    licence = shipped_licence()
    terms = licence[licence.index("Permission is hereby granted") :]
    assert terms in notice
