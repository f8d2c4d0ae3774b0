"""`workbench data`: the catalogue of real recordings."""

import shutil
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import workbench

from . import flags

app = typer.Typer(
    help="List and download real recordings. `data:NAME` stands for one wherever a dataset goes.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

MOST_PARTS_SHOWN = 10  # in the list of all recordings
WIDEST = 120
LABEL_WIDTH = 11


@app.command("list")
def list_(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Describe this one in full.")] = None,
    *,
    as_json: flags.Json = False,
    plugins: flags.Plugins = None,
) -> None:
    """Show each recording's problem, size, parts, credit, licence and caveats."""
    from ..files.catalogue.cache import cache_folder
    from ..files.text import to_json
    from ..running.recordings import describe_recordings

    flags.load(plugins)
    entries = describe_recordings(name)
    if as_json:
        print(to_json(entries))
        return
    for entry in entries:
        print(_described(entry, in_full=name is not None), end="\n\n")
    print(f"Use one as data:NAME, or as data:NAME/PART. The cache is {cache_folder()}")


@app.command()
def get(
    name: Annotated[str, typer.Argument(metavar="NAME[/PART]")],
    *,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Copy it there: one recording as DIR, several as its subfolders.")
    ] = None,
    plugins: flags.Plugins = None,
) -> None:
    """Download a recording, check and convert it, and print its folders."""
    flags.load(plugins)
    for folder in workbench.get_data(name, out):
        print(folder)


def _described(entry: dict[str, Any], *, in_full: bool) -> str:
    """A heading, and then a labelled paragraph for each field that is not empty."""
    from rich.filesize import decimal

    parts = entry["parts"]
    if not in_full and len(parts) > MOST_PARTS_SHOWN:
        parts = [parts[0], parts[1], "...", f"{parts[-1]} ({len(parts)} in all)"]
    fields = {
        "Holds": entry["doc" if in_full else "summary"],
        "Parts": ", ".join(parts),
        "Credit": entry["credit"],
        "Licence": entry["licence"],
        "Terms": entry["terms"],
        "Caveats": entry["caveats"],
    }
    size = "size not stated" if entry["bytes"] is None else decimal(entry["bytes"])
    lines = [f"{entry['name']}: {entry['problem']}, {size}, {_cached(entry)}"]
    for label, text in fields.items():
        lines += textwrap.wrap(
            " ".join(text.split()),
            min(shutil.get_terminal_size().columns, WIDEST),
            initial_indent=f"  {label}".ljust(LABEL_WIDTH),
            subsequent_indent=" " * LABEL_WIDTH,
            break_long_words=False,
            break_on_hyphens=False,
        )
    return "\n".join(lines)


def _cached(entry: dict[str, Any]) -> str:
    cached = len(entry["cached"])
    total = len(entry["datasets"])
    if cached == total:
        return "cached"
    return f"{cached} of {total} parts cached" if cached else "not cached"
