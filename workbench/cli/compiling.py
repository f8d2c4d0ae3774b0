"""The command that compiles in advance."""

from typing import Annotated

import typer

import workbench


def compile_(
    names: Annotated[list[str] | None, typer.Argument(help="Methods or problems; by default all.")] = None,
    jobs: Annotated[
        int | None, typer.Option(help="Worker processes; by default one for each core. 0 for none.")
    ] = None,
) -> None:
    """Compile the built-in kernels now, on every core, so that no first run waits for them."""
    methods = workbench.compile_kernels(*names or (), jobs=jobs)
    print(f"compiled: {', '.join(methods)}")
