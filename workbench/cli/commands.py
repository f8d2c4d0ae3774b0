"""The commands: each reads its flags, calls a public function and prints."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import workbench

from . import flags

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
    plugins: flags.Plugins = None,
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_show_version)] = False,
) -> None:
    _load(plugins)


@app.command("list")
def list_(
    name: Annotated[str | None, typer.Argument(help="Describe this one, with its options.")] = None,
    as_json: flags.Json = False,
    plugins: flags.Plugins = None,
) -> None:
    """List the problems, scenarios, methods, metrics and papers."""
    from ..files.text import to_json
    from .listing import details, overview

    _load(plugins)
    entries = workbench.describe(name)
    print(to_json(entries) if as_json else overview(entries) if name is None else details(entries))


@app.command()
def simulate(
    scenario: str,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The dataset folder to write.")],
    seed: flags.Seed = 0,
    settings: flags.Set = None,
    plugins: flags.Plugins = None,
) -> None:
    """Draw a dataset, with its truth, from a scenario."""
    from .. import registry

    _load(plugins)
    parameters = flags.values(settings)
    registry.scenarios[scenario].resolve(parameters)  # so that `--set seed=1` is an unknown option, and no clash
    print(workbench.save(workbench.simulate(scenario, seed=seed, **parameters), out))


@app.command()
def track(
    datasets: Annotated[list[Path], typer.Argument(metavar="DATASET...")],
    method: Annotated[str | None, typer.Option(metavar="NAME", help="By default, the problem's.")] = None,
    seed: flags.Seed = 0,
    plot: Annotated[bool, typer.Option(help="Draw tracks.png.")] = True,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder for each dataset.")] = Path("results"),
    settings: flags.Set = None,
    tables: Annotated[
        list[str] | None,
        typer.Option("--table", metavar="NAME=FILE", help="Read one table from another file."),
    ] = None,
    plugins: flags.Plugins = None,
) -> None:
    """Run one method on dataset folders."""
    from .batch import track_all

    _load(plugins)
    if not track_all(datasets, method, seed, flags.values(settings), flags.texts(tables, "--table"), out, plot):
        raise typer.Exit(1)


@app.command()
def score(
    tracks: Annotated[Path, typer.Argument(help="A track table, or a folder that `track` wrote.")],
    truth: Annotated[Path, typer.Argument(help="A track table, or a dataset folder.")],
    cutoff: flags.Cutoff = None,
    order: flags.Order = 2.0,
    named: Annotated[bool | None, typer.Option("--named/--anonymous", help="Pair tracks by name for RMSE.")] = None,
    time_cutoff: Annotated[float | None, typer.Option(help="The time beyond which events do not match.")] = None,
    as_json: flags.Json = False,
    settings: Annotated[list[str] | None, typer.Option("--set", metavar="METRIC.OPTION=VALUE")] = None,
    plugins: flags.Plugins = None,
) -> None:
    """Score tracks against the truth."""
    from .. import registry
    from ..experiments.settings import Settings
    from ..files.text import to_json

    _load(plugins)
    options = Settings.sort(flags.values(settings), (), list(registry.metrics)).options
    scores = workbench.score(
        tracks, truth, cutoff=cutoff, order=order, named=named, time_cutoff=time_cutoff, options=options
    )
    print(to_json(scores) if as_json else "\n".join(f"{name:<20} {value:.6g}" for name, value in scores.items()))


@app.command()
def compare(
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO|DATASET]...", help="By default, one scenario of each problem."),
    ] = None,
    methods: Annotated[list[str] | None, typer.Option("--method", metavar="NAME", help="By default, all.")] = None,
    trials: Annotated[int | None, typer.Option(help="By default, 20 for a scenario and 1 for a dataset.")] = None,
    seed: flags.Seed = 0,
    settings: flags.Set = None,
    sweep: Annotated[list[str] | None, typer.Option(metavar="KEY=V1,V2", help="Run at each of these values.")] = None,
    cutoff: flags.Cutoff = None,
    order: flags.Order = 2.0,
    jobs: flags.Jobs = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the store, tables and report.")] = Path(
        "results/compare"
    ),
    plugins: flags.Plugins = None,
) -> None:
    """Run methods on the same data, and compare them."""
    _load(plugins)
    _conclude(
        workbench.compare(
            sources or (), methods or (), trials=trials, seed=seed, set=flags.values(settings),
            sweep=flags.lists(sweep), cutoff=cutoff, order=order, jobs=jobs, out=out,
        )
    )  # fmt: skip


@app.command()
def run(
    experiment: Annotated[Path, typer.Argument(metavar="EXPERIMENT.toml")],
    jobs: flags.Jobs = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default, results/<the file's name>.")] = None,
    plugins: flags.Plugins = None,
) -> None:
    """Run the comparison that a file states."""
    _load(plugins)
    _conclude(workbench.run(experiment, jobs=jobs, out=out or Path("results") / experiment.stem))


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")], plugins: flags.Plugins = None) -> None:
    """Write a comparison's tables and report again, from its store."""
    _load(plugins)
    print(f"{workbench.write_report(folder)}\n\nReport: {folder / 'report.html'}")


@app.command()
def figures(
    papers: Annotated[list[str] | None, typer.Argument(metavar="[PAPER]...", help="By default, all.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Run few trials.")] = False,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder of real recordings.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder for each paper.")] = Path("results/papers"),
    jobs: flags.Jobs = None,
    plugins: flags.Plugins = None,
) -> None:
    """Regenerate the papers' figures, and test their claims."""
    _load(plugins)
    for row in workbench.figures(papers or (), quick=quick, data=data, out=out, jobs=jobs).to_dict("records"):
        print(f"{row['paper']}, {row['where']}: {row['claim']}\n    {row['verdict']}: {row['measured']}")
    print(f"\nFigures: {out / 'index.md'}")


@app.command()
def detect(
    files: Annotated[list[Path], typer.Argument(metavar="SSH.nc...", help="Grids, or py-eddy-tracker's files.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The table to write.")] = Path("detections.csv"),
    variable: Annotated[str | None, typer.Option(help="The variable that holds the height.")] = None,
    unit: Annotated[str | None, typer.Option(help="Its unit: m, cm or mm.")] = None,
    criteria: Annotated[str | None, typer.Option(help="extremum (the default), or the paper's sweep.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="See `list linking`.")
    ] = None,
) -> None:
    """Find the eddies in grids of sea surface height."""
    given = {"variable": variable, "unit": unit, "criteria": criteria}
    found = workbench.detect(
        files, out, **{key: value for key, value in given.items() if value} | flags.values(settings)
    )
    print(f"{out}: {len(found)} eddies at {found['time'].nunique()} times")


@app.command()
def export(
    tracks: Annotated[Path, typer.Argument(help="A track table, or a folder that `track` wrote.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .nc, .geojson or .graphml.")],
    crs: Annotated[str | None, typer.Option(help="The projection of x, y, such as EPSG:32617.")] = None,
) -> None:
    """Write tracks as CF trajectory NetCDF, as GeoJSON or as a graph."""
    print(workbench.export(tracks, out, crs=crs))


def _load(plugins: list[Path] | None) -> None:
    for file in plugins or []:
        workbench.load_plugin(file)


def _conclude(comparison: "workbench.Comparison") -> None:
    print(f"{comparison}\n\nReport: {comparison.folder and comparison.folder / 'report.html'}")
    if len(failures := comparison.failures):
        print(
            f"error: {len(failures)} of {len(comparison.trials)} runs failed; the first: {failures['error'].iloc[0]}",
            file=sys.stderr,
        )
        raise typer.Exit(1)
