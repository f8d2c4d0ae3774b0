"""The commands for finding and for writing plugins."""

from pathlib import Path
from typing import Annotated

import typer

import workbench

from . import flags

Out = Annotated[Path, typer.Option(metavar="DIR", help="Where to write it.")]


def list_(
    name: Annotated[str | None, typer.Argument(help="Describe this one, with its options.")] = None,
    *,
    as_json: flags.Json = False,
    plugins: flags.Plugins = None,
) -> None:
    """List the problems, scenarios, recordings, methods, motions, sensors, metrics, papers and suites."""
    from ..experiments.suites import experiment_file, is_suite
    from ..files.text import read_toml, to_json
    from ..running.catalogue import describe
    from .listing import details, overview, suites

    flags.load(plugins)
    if name is not None and is_suite(name):
        file = experiment_file(name)
        print(to_json(read_toml(file)) if as_json else file.read_text(encoding="utf-8").rstrip())
        return

    entries = describe(name)
    if as_json:
        print(to_json(entries))
    elif name is None:
        print(f"{overview(entries)}\n\n{suites()}")
    else:
        print(details(entries))


def new_method(
    name: str,
    *,
    problem: Annotated[str, typer.Option(help="The problem that it is for.")],
    step: Annotated[bool, typer.Option("--step", help="Write it as a step, which also runs live.")] = False,
    out: Out = Path(),
    plugins: flags.Plugins = None,
) -> None:
    """Write NAME.py, a small working method, and its test."""
    flags.load(plugins)
    _print_new_files(name, workbench.new_method(name, problem, out, step=step))


def new_motion(name: str, *, out: Out = Path(), plugins: flags.Plugins = None) -> None:
    """Write NAME.py, a small working motion, and its test."""
    flags.load(plugins)
    _print_new_files(name, workbench.new_motion(name, out))


def new_sensor(name: str, *, out: Out = Path(), plugins: flags.Plugins = None) -> None:
    """Write NAME.py, a small working sensor, and its test."""
    flags.load(plugins)
    _print_new_files(name, workbench.new_sensor(name, out))


def _print_new_files(name: str, files: list[Path]) -> None:
    plugin, test = files
    print(f"{plugin}\n{test}\n\nNext: workbench check {name} --plugin {plugin}")


def check(
    name: Annotated[
        str, typer.Argument(help="A method, a motion or a sensor. If it is not known, NAME.py is loaded from here.")
    ],
    *,
    scenario: Annotated[str | None, typer.Option(help="A name or a folder; by default its problem's first.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="NAME.OPTION, or a parameter of the scenario."),
    ] = None,
    plugins: flags.Plugins = None,
) -> None:
    """Test a method, a motion or a sensor against the contract of its kind."""
    from ..core import registry

    flags.load(plugins)
    is_part = name in registry.motions or name in registry.sensors
    is_known = name in registry.methods or (is_part and name not in registry.YIELDING)  # the file may take that name
    if not is_known and Path(f"{name}.py").is_file():
        workbench.load_plugin(f"{name}.py")

    clauses = workbench.check(name, scenario=scenario, set=flags.values(settings))
    for clause, passed, cause in clauses.to_numpy():
        if not passed:
            print(f"FAILED  {clause}: {cause}")
        else:
            print(f"note    {clause}: {cause}" if cause else f"ok      {clause}")
    if not clauses["passed"].all():
        raise typer.Exit(1)
