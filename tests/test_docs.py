"""The manual's commands and code run, and its links lead somewhere, and every public parameter is documented."""

import inspect
import pkgutil
import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest

import workbench

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# A page runs beside the tests that compile the same kernels.
GROUPS = {
    "ranked": "ranked-smoother",
    "toa": "toa-robust",
    "api": "toa-robust",
    "README": "toa-robust",
    "experiments": "linking",
    "eddies": "linking",
    "report": "linking",
}


def blocks(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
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
        if target.startswith("https://"):
            continue
        file, _, heading = target.partition("#")
        assert (page.parent / file).is_file(), f"{page.name}: {target}"
        if heading:
            titles = re.findall(r"^#+ (.+)$", (page.parent / file).read_text(encoding="utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert heading in anchors, target


def test_every_public_name_is_in_the_api_page():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in workbench.__all__ if f"`{name}`" not in text] == []


MODULES = ["workbench", "workbench.metrics", "workbench.models", "workbench.models.errors", "workbench.stonesoup"] + [
    f"workbench.{package}.{module.name}"
    for package in ("problems", "toolkit")
    for module in pkgutil.iter_modules([str(ROOT / "workbench" / package)])
    if package == "problems" or module.name in workbench.toolkit.__all__
]


def callables(module):
    """The functions and classes of `__all__`, and the classes' methods. A pydantic model describes its own fields."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isfunction(value := getattr(value, "py_func", value)):
            yield value
        elif inspect.isclass(value) and not issubclass(value, Exception) and not hasattr(value, "model_fields"):
            if not getattr(value, "_is_protocol", False):
                yield value
            for member, own in inspect.getmembers(value, lambda own: inspect.isfunction(own) or inspect.ismethod(own)):
                if not member.startswith("_"):
                    yield own


def documented(value):
    """The names under `Args:` or `Attributes:`, and those of the function that the docstring leaves the rest to."""
    text = inspect.getdoc(value) or ""
    sections = "".join(re.findall(r"^(?:Args|Attributes):\n((?: {4}.*\n?)+)", text, re.MULTILINE))
    names = set(re.findall(r"^ {4}\**(\w+): \S", sections, re.MULTILINE))
    if shared := re.search(r"The (?:other )?arguments are `(\w+)`'s\.", text):
        module = inspect.getmodule(value)
        scopes = (getattr(module, value.__qualname__.split(".")[0]), module, workbench)
        namesakes = [getattr(scope, shared[1]) for scope in scopes if hasattr(scope, shared[1])]
        names |= documented(next(namesake for namesake in namesakes if namesake != value))
    return names


@pytest.mark.parametrize("module", MODULES)
def test_every_public_parameter_is_documented(module):
    missing = [
        f"{value.__qualname__}: {name}"
        for value in callables(import_module(module))
        for name in inspect.signature(value).parameters
        if name != "self" and not name.startswith("_") and name not in documented(value)
    ]
    assert missing == []
