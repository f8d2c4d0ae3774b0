"""The table of commands. Each reads its flags, calls a public function and prints."""

from collections.abc import Callable
from typing import Annotated

import typer

import workbench

from . import compiling, data, experiments, flags, plugins, recordings

app = typer.Typer(
    help="Compare tracking methods, and run them on your own recordings.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(workbench.__version__)
        raise typer.Exit


@app.callback()
def _common(
    *,
    files: flags.Plugins = None,
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_show_version)] = False,
) -> None:
    flags.load(files)


COMMANDS: list[Callable[..., None]] = [
    plugins.list_,
    recordings.init,
    recordings.simulate,
    recordings.detect,
    recordings.track,
    recordings.score,
    recordings.export,
    experiments.compare,
    experiments.run,
    experiments.trials,
    experiments.tune,
    experiments.replay,
    experiments.report,
    experiments.figures,
    plugins.new_method,
    plugins.new_motion,
    plugins.new_sensor,
    plugins.check,
    compiling.compile_,
]
for command in COMMANDS:
    name = command.__name__.strip("_").replace("_", "-")
    app.command(name)(command)
app.add_typer(data.app, name="data")
