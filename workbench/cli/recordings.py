"""The commands that work on recordings and on their tracks."""

from pathlib import Path
from typing import Annotated

import typer

import workbench

from . import flags


def simulate(
    scenario: Annotated[str, typer.Argument(help="A scenario's name, or a dataset folder that has a truth.")],
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The dataset folder to write.")],
    seed: flags.Seed = 0,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A parameter, or a value of the model or the simulator."),
    ] = None,
    plugins: flags.Plugins = None,
) -> None:
    """Draw a dataset, with its truth, from a scenario; or observe a dataset's truth afresh."""
    from ..core.errors import warn

    flags.load(plugins)
    dataset = workbench.simulate(scenario, seed=seed, set=flags.values(settings))
    for message in dataset.warnings:
        warn(message)
    print(workbench.save(dataset, out))


def track(
    datasets: Annotated[list[Path], typer.Argument(metavar="DATASET")],
    *,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="By default, the problem's.")] = None,
    seed: flags.Seed = 0,
    plot: Annotated[bool, typer.Option(help="Write tracks.png and the viewer, tracks.html.")] = True,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder for each dataset.")] = Path("results"),
    settings: flags.Set = None,
    train: Annotated[
        list[str] | None, typer.Option(metavar="SCENARIO|DATASET", help="Train a learned method on this; repeatable.")
    ] = None,
    train_trials: flags.TrainTrials = None,
    save_fitted: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep what --train has fitted.")] = None,
    fitted: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use what --save-fitted kept. It is a pickle: trust it as code.")
    ] = None,
    tables: Annotated[
        list[str] | None,
        typer.Option("--table", metavar="NAME=FILE", help="Read one table from another file."),
    ] = None,
    read: flags.Read = None,
    plugins: flags.Plugins = None,
    jobs: flags.DetectionJobs = None,
    scheduler: flags.DetectionScheduler = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Track live: rows as CSV on standard input, tracks on standard output.")
    ] = False,
) -> None:
    """Run one method on dataset folders."""
    from .batch import track_all
    from .learning import Learning

    flags.load(plugins)
    load_arguments = {
        "tables": flags.texts(tables, "--table"),
        "files": flags.dialect(read),
        "jobs": jobs,
        "scheduler": scheduler,
    }
    values = flags.values(settings)
    learning = Learning.from_flags(
        method,
        train or (),
        train_trials=train_trials,
        file=fitted,
        save=save_fitted,
        values=values,
        dialect=flags.dialect(read),
    )
    if follow:
        from .following import track_live

        track_live(datasets, learning, seed, values, load_arguments)
        return
    status = track_all(datasets, learning, seed, values, load_arguments, out, plot=plot)
    if status != 0:
        raise typer.Exit(status)


def score(
    tracks: Annotated[Path, typer.Argument(help="A track table, a folder that `track` wrote, or a folder of such.")],
    truth: Annotated[list[Path], typer.Argument(help="A track table or a dataset folder; several, or their folder.")],
    *,
    cutoff: flags.Cutoff = None,
    order: flags.Order = 2.0,
    named: Annotated[bool | None, typer.Option("--named/--anonymous", help="Pair tracks by name for RMSE.")] = None,
    time_cutoff: Annotated[float | None, typer.Option(help="The time beyond which events do not match.")] = None,
    as_json: flags.Json = False,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="METRIC.OPTION=VALUE", help="See `list scoring`, for one.")
    ] = None,
    series: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Also write the errors at each instant.")
    ] = None,
    read: flags.Read = None,
    plugins: flags.Plugins = None,
) -> None:
    """Score tracks against the truth. Several sequences also get TrackEval's combined figures."""
    from ..files.text import to_json
    from ..report.terminal import scores_as_text, sequences_as_text
    from ..running.scoring import COMBINED, figures_by_sequence
    from ..running.sequences import are_several

    flags.load(plugins)
    truths = truth if len(truth) > 1 else truth[0]
    if are_several(truths) and series is None:
        figures = figures_by_sequence(tracks, truths, cutoff, flags.values(settings), flags.dialect(read))
        by_sequence = {name: scores for name, scores in figures.items() if name != COMBINED}
        print(to_json(figures[COMBINED] | {"sequences": by_sequence}) if as_json else sequences_as_text(figures))
        return

    scores = workbench.score(
        tracks,
        truths,
        cutoff=cutoff,
        order=order,
        named=named,
        time_cutoff=time_cutoff,
        set=flags.values(settings),
        files=flags.dialect(read),
        series=series,
    )
    print(to_json(scores) if as_json else scores_as_text(scores))


def detect(
    files: Annotated[list[Path], typer.Argument(metavar="SSH.nc", help="Grids, or py-eddy-tracker's files.")],
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The table to write.")] = Path("detections.csv"),
    variable: Annotated[str | None, typer.Option(help="The variable that holds the height.")] = None,
    unit: Annotated[str | None, typer.Option(help="Its unit: m, cm or mm.")] = None,
    criteria: Annotated[str | None, typer.Option(help="extremum (the default), or the paper's sweep.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="See `list linking`.")
    ] = None,
    jobs: flags.DetectionJobs = None,
    scheduler: flags.DetectionScheduler = None,
) -> None:
    """Find the eddies in grids of sea surface height."""
    from ..core.workers import Workers
    from ..problems.linking.eddies.reading import write_detections

    given = {"variable": variable, "unit": unit, "criteria": criteria}
    values = {key: value for key, value in given.items() if value} | flags.values(settings)
    eddies, times = write_detections(files, out, values, Workers(jobs, scheduler))
    print(f"{out}: {eddies} eddies at {times} times")


def export(
    tracks: Annotated[Path, typer.Argument(help="A track table, or a folder that `track` wrote.")],
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .nc, .geojson or .graphml.")],
    crs: Annotated[str | None, typer.Option(help="The projection of x, y, such as EPSG:32617.")] = None,
    read: flags.Read = None,
    format: Annotated[str | None, typer.Option(help="For the suffix: netcdf, geojson, graphml, mot or kitti.")] = None,
) -> None:
    """Write tracks as CF trajectory NetCDF, as GeoJSON, as a graph, or as MOTChallenge's or KITTI's text."""
    print(workbench.export(tracks, out, crs=crs, files=flags.dialect(read), format=format))


def init(problem: str, folder: Annotated[Path, typer.Argument(metavar="DIR")], plugins: flags.Plugins = None) -> None:
    """Write a commented dataset for you to fill in."""
    flags.load(plugins)
    for file in workbench.init(problem, folder):
        print(file)
