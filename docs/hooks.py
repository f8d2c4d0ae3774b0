"""What MkDocs needs in order to build the manual.

The site has the layout of the repository, so a relative link means the same there as on a git host, and MkDocs checks
it. It holds the pages of docs/, the files that links lead to, and a page of reference for each public module.
"""

import inspect
import pkgutil
import posixpath
import re
from importlib import import_module
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]
MODULES = (
    "workbench",
    "workbench.metrics",
    "workbench.models.errors",
    "workbench.stonesoup",
    "workbench.compiled",
    "workbench.arrays",
)
PACKAGES = "workbench.problems", "workbench.toolkit"  # their modules that list names are public
AS_THEY_ARE = ".md", ".css", ".png", ".jpg", ".svg", ".pdf"
LINK = re.compile(r"\]\(([^)#\s]+)")
SHARED = re.compile(r"The (?:other )?arguments are `(\w+)`'s\.")
ENTRY = re.compile(r"^ {4}\**(\w+): .*(?:\n {8}.*)*", re.MULTILINE)


def on_config(config: MkDocsConfig) -> None:
    """Add the pages of the API reference to the menu."""
    pages = [{module: f"reference/{module}.md"} for module in public_modules()]
    config.nav = [*(config.nav or []), {"API reference": pages}]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The files of the site: the manual, what it links to, and a page for each public module."""
    site = Files([file for file in files if file.src_dir != config.docs_dir])  # the theme's
    pages = ["README.md", "CONTRIBUTING.md", *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    for path in with_linked([*pages, "docs/manual.css"]):
        kind = File if path.endswith(AS_THEY_ARE) else Listing
        inclusion = InclusionLevel.INCLUDED if path in pages else InclusionLevel.NOT_IN_NAV
        file = kind(path, str(ROOT), config.site_dir, config.use_directory_urls, inclusion=inclusion)
        if kind is Listing:
            file.content_string = f"# {path}\n\n`````{Path(path).suffix[1:]}\n{file.content_string}\n`````"
        site.append(file)
    for module in public_modules():
        site.append(File.generated(config, f"reference/{module}.md", content=reference(module)))
    return site


class Listing(File):
    """A file of code or plain text, shown as a page, since a browser would only download it."""

    def is_documentation_page(self) -> bool:
        return True


def with_linked(pages: list[str]) -> list[str]:
    """The pages, and every file of the repository that can be reached from them. MkDocs reports the missing ones."""
    found = list(pages)
    for page in found:
        for link in LINK.findall((ROOT / page).read_text(encoding="utf-8")) if page.endswith(".md") else ():
            path = posixpath.normpath(posixpath.join(posixpath.dirname(page), link))
            if path not in found and not path.startswith(("/", "../")) and (ROOT / path).is_file():
                found.append(path)
    return found


def public_modules() -> list[str]:
    """The modules that get a page in the API reference."""
    inner = [
        f"{package}.{module.name}"
        for package in PACKAGES
        for module in pkgutil.iter_modules([str(ROOT / package.replace(".", "/"))])
    ]
    return [*MODULES, *(name for name in inner if hasattr(import_module(name), "__all__"))]


def reference(name: str) -> str:
    """A module's page: its docstring, then each name of its `__all__`."""
    module = import_module(name)
    parts = [f"# {name}", f"::: {name}\n    options: {{members: false, show_root_heading: false}}"]
    for member in module.__all__:
        # A class without `Args:` is one that the workbench hands over, and its constructor is internal.
        constructed = "Args:" in (inspect.getdoc(getattr(module, member)) or "")
        parts.append(f"::: {name}.{member}\n    options: {{merge_init_into_class: {constructed}}}")
    return "\n\n".join(parts)


class SharedArguments(griffe.Extension):
    """Replaces the sentence "The other arguments are `compare`'s." by what `compare` says of each."""

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring is None or not (shared := SHARED.search(func.docstring.value)):
            return
        scopes = (func.parent or func.module, func.module, func.package)
        namesakes = [scope[shared[1]] for scope in scopes if shared[1] in scope.members]
        other = next(namesake for namesake in namesakes if namesake is not func)
        prose, _args, own = func.docstring.value.replace(shared[0], "").partition("Args:")
        entries = {entry[1]: entry[0] for entry in ENTRY.finditer(f"{other.docstring.value}\n{own}")}
        listed = [entries[parameter.name] for parameter in func.parameters if parameter.name in entries]
        func.docstring.value = "\n".join([prose.strip(), "", "Args:", *listed])
