"""The commands for finding and for writing plugins."""

from pathlib import Path
from typing import Annotated

import typer

import workbench

from . import flags


def list_(
    name: Annotated[str | None, typer.Argument(help="Describe this one, with its options.")] = None,
    *,
    as_json: flags.Json = False,
    plugins: flags.Plugins = None,
) -> None:
    """List the problems, scenarios, methods, metrics and papers."""
    from ..files.text import to_json
    from ..running.catalogue import describe
    from .listing import details, overview

    flags.load(plugins)
    entries = describe(name)
    if as_json:
        print(to_json(entries))
    elif name is None:
        print(overview(entries))
    else:
        print(details(entries))


def new_method(
    name: str,
    *,
    problem: Annotated[str, typer.Option(help="The problem that it is for.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write it.")] = Path(),
    plugins: flags.Plugins = None,
) -> None:
    """Write NAME.py, a small working method, and its test."""
    flags.load(plugins)
    method, test = workbench.new_method(name, problem, out)
    print(f"{method}\n{test}\n\nNext: workbench check {name} --plugin {method}")


def check(
    name: Annotated[str, typer.Argument(help="A method. If it is not known, NAME.py is loaded from here.")],
    *,
    scenario: Annotated[str | None, typer.Option(help="A name or a folder; by default its problem's first.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="METHOD.OPTION, or a parameter of the scenario."),
    ] = None,
    plugins: flags.Plugins = None,
) -> None:
    """Test a method against the contract that every method must meet."""
    from ..core import registry

    flags.load(plugins)
    if name not in registry.methods and Path(f"{name}.py").is_file():
        workbench.load_plugin(f"{name}.py")

    clauses = workbench.check(name, scenario=scenario, set=flags.values(settings))
    for clause, passed, cause in clauses.to_numpy():
        print(f"ok      {clause}" if passed else f"FAILED  {clause}: {cause}")
    if not clauses["passed"].all():
        raise typer.Exit(1)
