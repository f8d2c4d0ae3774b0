"""The manual's commands and code run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import workbench

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A page runs beside the tests that compile the same kernels.
GROUPS = {
    "ranked": "ranked-smoother",
    "toa": "toa-robust",
    "api": "toa-robust",
    "README": "toa-robust",
    "experiments": "linking",
}


def blocks(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=pytest.mark.xdist_group(GROUPS.get(page.stem, page.stem)))
        for page in PAGES
        if blocks(page)
    ],
)
def test_the_examples_run(cli, page):
    Path("examples").symlink_to(ROOT / "examples")
    for language, text in blocks(page):
        if language == "python":
            exec(text, {"__name__": "__main__"})
        elif language == "toml" and text.startswith("# "):
            (path := Path(text.split()[1])).parent.mkdir(exist_ok=True)
            path.write_text(text)
            if path.name == "dataset.toml":
                path.with_name("detections.csv").write_text("Zeitpunkt;x (km);y\n1;1,234;0\n")
                assert workbench.load(path).observed["x"].tolist() == [1234]
        for line in text.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            outcome = cli(*arguments)
            assert (program, outcome.status) == ("workbench", 0), f"{line}\n{outcome.err}"


def test_the_links_lead_to_files_and_headings():
    links = [
        (page, target) for page in PAGES for target in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 20
    for page, target in links:
        file, _, heading = target.partition("#")
        assert (page.parent / file).is_file(), f"{page.name}: {target}"
        if heading:
            assert f"# {heading.replace('-', ' ')}\n" in (page.parent / file).read_text(encoding="utf-8").lower(), (
                target
            )


def test_every_public_name_is_in_the_api_page():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in workbench.__all__ if f"`{name}`" not in text] == []
