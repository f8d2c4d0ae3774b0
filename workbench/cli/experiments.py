"""The commands that run experiments, and report on them."""

import sys
import traceback
from pathlib import Path
from typing import Annotated

import typer

import workbench

from . import flags

Sources = Annotated[
    list[str] | None, typer.Argument(metavar="SCENARIO|DATASET", help="By default, one scenario of each problem.")
]
Methods = Annotated[list[str] | None, typer.Option("--method", metavar="[NAME=]METHOD", help="By default, all.")]
Results = Annotated[
    list[str] | None, typer.Option(metavar="NAME=DIR", help="A rival's output for the folders that `trials` writes.")
]
Commands = Annotated[
    list[str] | None,
    typer.Option("--command", metavar="NAME='PROGRAM {dataset} {out}'", help="A rival that is run for each trial."),
]
Only = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Just this scenario or dataset.")]
Trials = Annotated[int | None, typer.Option(help="By default, 20 for a scenario and 1 for a dataset.")]
Metric = Annotated[str | None, typer.Option(metavar="NAME", help="The one that ranks; by default the problem's.")]
Reference = Annotated[
    str | None, typer.Option(metavar="NAME", help="The method that the others are tested against; by default the best.")
]
Labels = Annotated[
    list[str] | None,
    typer.Option("--label", metavar="NAME=TEXT", help="What a paper's tables call a method, a metric or a scenario."),
]
KeepTracks = Annotated[bool, typer.Option(help="Store the estimates, so that a new metric needs no method run.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="For the store, tables and report.")]
Jobs = Annotated[int | None, typer.Option(help="Worker processes; by default one for each core. 0 for none.")]
Timeout = Annotated[float | None, typer.Option(metavar="S", help="The seconds that a method may take in a trial.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask scheduler.")]
Formats = Annotated[list[str] | None, typer.Option("--format", help="Also write the figures as png, svg or pdf.")]


def compare(
    sources: Sources = None,
    *,
    methods: Methods = None,
    results: Results = None,
    commands: Commands = None,
    trials: Trials = None,
    train_trials: flags.TrainTrials = None,
    seed: flags.Seed = 0,
    settings: flags.Set = None,
    sweep: Annotated[list[str] | None, typer.Option(metavar="KEY=V1,V2", help="Run at each of these values.")] = None,
    metric: Metric = None,
    reference: Reference = None,
    labels: Labels = None,
    cutoff: flags.Cutoff = None,
    order: flags.Order = 2.0,
    keep_tracks: KeepTracks = True,
    jobs: Jobs = None,
    timeout: Timeout = None,
    scheduler: Scheduler = None,
    out: Out = Path("results/compare"),
    plugins: flags.Plugins = None,
) -> None:
    """Run methods on the same data, and compare them."""
    flags.load(plugins)
    comparison = workbench.compare(
        sources or (),
        methods or (),
        results=flags.texts(results, "--results"),
        commands=flags.texts(commands, "--command"),
        trials=trials,
        train_trials=train_trials,
        seed=seed,
        set=flags.values(settings),
        sweep=flags.lists(sweep),
        labels=flags.texts(labels, "--label"),
        metric=metric,
        reference=reference,
        cutoff=cutoff,
        order=order,
        keep_tracks=keep_tracks,
        jobs=jobs,
        timeout=timeout,
        scheduler=scheduler,
        out=out,
    )
    _print_comparison(comparison)


def run(
    experiment: Annotated[str, typer.Argument(metavar="EXPERIMENT.toml|suite:PROBLEM")],
    *,
    methods: Annotated[
        list[str] | None, typer.Option("--method", metavar="[NAME=]METHOD", help="Run this one too.")
    ] = None,
    results: Results = None,
    commands: Commands = None,
    settings: flags.Set = None,
    only: Only = None,
    train_trials: flags.TrainTrials = None,
    labels: Labels = None,
    jobs: Jobs = None,
    timeout: Timeout = None,
    scheduler: Scheduler = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default, results/<the file's name>.")] = None,
    plugins: flags.Plugins = None,
) -> None:
    """Run the comparison that a file states, or a problem's standard suite."""
    from ..experiments.suites import folder_name

    flags.load(plugins)
    comparison = workbench.run(
        experiment,
        methods=methods or (),
        results=flags.texts(results, "--results"),
        commands=flags.texts(commands, "--command"),
        set=flags.values(settings),
        only=only or (),
        train_trials=train_trials,
        labels=flags.texts(labels, "--label"),
        jobs=jobs,
        timeout=timeout,
        scheduler=scheduler,
        out=out or Path("results") / folder_name(experiment),
    )
    _print_comparison(comparison)


def trials(
    experiment: Annotated[str, typer.Argument(metavar="EXPERIMENT.toml|suite:PROBLEM")],
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder for each trial, and index.csv.")],
    only: Only = None,
    train_trials: Annotated[
        int | None, typer.Option(metavar="N", help="Also write N further draws of each scenario, with their answers.")
    ] = None,
    plugins: flags.Plugins = None,
) -> None:
    """Write each trial's dataset without its answers, for a rival that runs elsewhere."""
    from ..experiments.exporting import INDEX, TRAINING
    from ..report.formatting import counted

    flags.load(plugins)
    index = workbench.write_trials(experiment, out, only=only or (), train_trials=train_trials)
    print(f"{out / INDEX}: {counted(len(index), 'trial')}")
    if train_trials is not None:
        print(f"{out / TRAINING / INDEX}: {counted(train_trials, 'draw')} of each setting, to train on")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    *,
    formats: Formats = None,
    metric: Metric = None,
    reference: Reference = None,
    labels: Labels = None,
    jobs: Jobs = None,
    plugins: flags.Plugins = None,
) -> None:
    """Write a comparison's tables and report again, scoring its stored tracks by any new or edited metric."""
    flags.load(plugins)
    comparison = workbench.write_report(
        folder,
        formats=formats or (),
        metric=metric,
        reference=reference,
        labels=flags.texts(labels, "--label"),
        jobs=jobs,
    )
    print(f"{comparison}\n\nReport: {folder / 'report.html'}")


def figures(
    papers: Annotated[list[str] | None, typer.Argument(metavar="PAPER", help="By default, all.")] = None,
    *,
    quick: Annotated[bool, typer.Option("--quick", help="Run few trials.")] = False,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Real recordings, to use before the catalogue's.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder for each paper.")] = Path("results/papers"),
    formats: Formats = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    plugins: flags.Plugins = None,
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="NAME", help="Put yours into the comparisons, in results/papers-with-NAME."),
    ] = None,
) -> None:
    """Regenerate the papers' figures, and test their claims."""
    from ..papers.pages import QUICK

    flags.load(plugins)
    claims = workbench.figures(
        papers or (),
        quick=quick,
        data=data,
        out=out,
        formats=formats or (),
        jobs=jobs,
        scheduler=scheduler,
        methods=methods or (),
    )
    for row in claims.to_dict("records"):
        print(f"{row['paper']}, {row['where']}: {row['claim']}\n    {row['verdict']}: {row['measured']}")
    print(f"\n{QUICK}\n" if quick else "")
    print(f"Figures: {claims.attrs['out'] / 'index.md'}")


def tune(
    sources: Annotated[list[str], typer.Argument(metavar="SCENARIO|DATASET")],
    *,
    methods: Methods = None,
    budget: Annotated[int, typer.Option(help="The tries of each method.")] = 16,
    tuning_trials: Annotated[int | None, typer.Option(help="The trials of each try; by default 10.")] = None,
    space: Annotated[list[str] | None, typer.Option(metavar="METHOD.OPTION=V1,V2", help="Choose from these.")] = None,
    trials: Trials = None,
    train_trials: flags.TrainTrials = None,
    seed: flags.Seed = 0,
    settings: flags.Set = None,
    metric: Metric = None,
    reference: Reference = None,
    cutoff: flags.Cutoff = None,
    order: flags.Order = 2.0,
    keep_tracks: KeepTracks = True,
    jobs: Jobs = None,
    timeout: Timeout = None,
    scheduler: Scheduler = None,
    out: Out = Path("results/tune"),
    plugins: flags.Plugins = None,
) -> None:
    """Search each method's options on an equal budget, then compare them on other data."""
    flags.load(plugins)
    tuning = workbench.tune(
        sources,
        methods or (),
        budget=budget,
        tuning_trials=tuning_trials,
        trials=trials,
        train_trials=train_trials,
        seed=seed,
        set=flags.values(settings),
        space=flags.lists(space, "--space"),
        metric=metric,
        reference=reference,
        cutoff=cutoff,
        order=order,
        keep_tracks=keep_tracks,
        jobs=jobs,
        timeout=timeout,
        scheduler=scheduler,
        out=out,
    )
    best_options = ", ".join(f"{key} = {value}" for key, value in tuning.options.items())
    print(f"Best: {best_options or 'the defaults'}\n")
    _print_comparison(tuning.comparison)


def replay(
    source: Annotated[str, typer.Argument(metavar="SCENARIO|DATASET|DIR", help="DIR is a comparison's folder.")],
    *,
    method: Annotated[str, typer.Option(metavar="NAME")],
    seed: Annotated[int | None, typer.Option(help="From the row of trials.csv.")] = None,
    trial: Annotated[int | None, typer.Option(help="With DIR, in place of the seed.")] = None,
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="With DIR, if it has several.")] = None,
    stored: Annotated[bool, typer.Option("--stored", help="With DIR: take its tracks, and run nothing.")] = False,
    settings: flags.Set = None,
    cutoff: flags.Cutoff = None,
    order: flags.Order = 2.0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="For its tracks, picture and dataset.")] = None,
    plugins: flags.Plugins = None,
) -> None:
    """Run one trial of a comparison again, and show its scores or its traceback."""
    import faulthandler

    from ..report.terminal import scores_as_text

    flags.load(plugins)
    faulthandler.enable(sys.__stderr__ or 2)  # so that even a crash in compiled code shows a traceback
    try:
        run = workbench.replay(
            source,
            method,
            seed=seed,
            trial=trial,
            scenario=scenario,
            stored=stored,
            set=flags.values(settings),
            cutoff=cutoff,
            order=order,
            out=out,
        )
    except workbench.RunError as error:
        if error.__cause__ is not None:
            traceback.print_exception(error.__cause__)
        raise

    print(run if out is None else out / run.dataset.name)
    if run.dataset.truth is not None or run.dataset.labels is not None:
        print(scores_as_text(workbench.score(run, run.dataset)))


def _print_comparison(comparison: "workbench.Comparison") -> None:
    """Print its table, and exit with status 1 if any run failed."""
    print(comparison)
    if comparison.folder is not None:
        print(f"\nReport: {comparison.folder / 'report.html'}")

    failures = comparison.failures
    if not failures.empty:
        first = failures.iloc[0]
        count = f"{len(failures)} of {len(comparison.trials)} runs failed"
        print(f"error: {count}; the first: {first['error']}", file=sys.stderr)
        print(f"to see it again: {first['replay']}", file=sys.stderr)
        raise typer.Exit(1)
