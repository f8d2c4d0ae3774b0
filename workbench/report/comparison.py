"""Comparing methods: the public functions, which conduct an experiment and write its report."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..experiments.conducting import Methods, Sources, conduct, define, define_from_file, revisit
from ..experiments.results import Results
from ..experiments.runner import Runner
from .across_text import html_tables
from .markup import as_html
from .tables import ranking_tables
from .terminal import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Results):
    """The outcome of an experiment. Printing it gives the table that the command shows.

    Attributes:
        trials: As in `trials.csv`.
        summary: As in `summary.csv`. The index of both is the row's place in `record["cells"]`.
        sweeps: As in `sweeps.csv`: the swept values of each method's options, tested against each other.
        combined: As in `combined.csv`: TrackEval's combined figures over several recordings of boxes; or else empty.
        record: The experiment's definition, parameters, versions and hardware.
        pictures: The example trial as PNG, by scenario and method.
        history: The records of all the experiments in that store.
        folder: Where the files are, if any were written.
    """

    def figures(
        self, metric: str | None = None, *, at: Mapping[str, Any] | None = None, width: float = 3.3
    ) -> dict[str, Figure]:
        """The Matplotlib figures that `write_report` exports, by their files' names, to restyle and save.

        Each source has one of accuracy against CPU time, one along each swept key, and one each of error and of
        cardinality over time.

        Args:
            metric: What they show; by default, the problem's headline metrics. One of whole tracks, such as `hota`,
                has no chart of error over time.
            at: The swept values at which keys are held; by default their middle ones.
            width: In inches. The default fits one column of a journal.
        """
        from .charts import charts_of

        return {chart.name: chart.figure for chart in charts_of(self, metric, at, width)}

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        tables = ranking_tables(self, others=True)
        return "".join([*map(as_html, tables), *html_tables(self)])


def compare(
    sources: Sources = (),
    methods: Methods = (),
    *,
    results: Mapping[str, str | Path] | None = None,
    commands: Mapping[str, str | Sequence[str | Path]] | None = None,
    trials: int | None = None,
    train_trials: int | None = None,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    metric: str | None = None,
    reference: str | None = None,
    labels: Mapping[str, str] | None = None,
    cutoff: float | None = None,
    order: float = 2.0,
    keep_tracks: bool = True,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: bool = True,
) -> Comparison:
    """Run methods on the same data, trial by trial, and compare their scores.

    Args:
        sources: Scenarios' names, datasets or their folders. By default, the first scenario of every problem.
        methods: Names, `NAME=METHOD` for variants, functions, or a dict that names methods and functions. By
            default, all those of the sources' problems.
        results: Rivals that ran elsewhere: by its name, the folder of each one's output for `write_trials`' folders.
        commands: Rivals that are programs: by its name, each one's command, with `{dataset}` and `{out}` in it.
        trials: By default, 20 for a scenario and 1 for a dataset.
        train_trials: The draws of a scenario that a learned method trains on; by default 20.
        seed: The seed of all randomness.
        set: Values by key: a scenario's parameter, a dataset's model value, `METHOD.OPTION`, `METRIC.OPTION`, or
            `model.KEY` for what the methods are told while the data stay as they are.
        sweep: Lists of values by the same keys. Every combination runs.
        metric: The one that ranks the methods; by default the problem's.
        reference: The method that the others are tested against; by default the best.
        labels: What a paper's tables and charts call a method, a metric, a source or a swept key, by its name.
        cutoff: The metrics' cutoff distance; by default the problem's.
        order: The power p of OSPA and GOSPA.
        keep_tracks: Whether the store keeps the estimates, so that a new metric needs no method run.
        jobs: Worker processes; by default one for each core. 0 runs the trials in this process, unprotected.
        timeout: The seconds that a method may take in a trial.
        scheduler: The address of a Dask scheduler, to run the trials on its workers.
        out: The folder for the store, tables and report. Results that it already holds are not computed again.
        progress: Whether to show how far the trials are.
    """
    with closing(Runner(jobs, timeout, scheduler, progress)) as runner:
        experiment, resolved_sources = define(
            sources,
            methods,
            results=results,
            commands=commands,
            trials=trials,
            train_trials=train_trials,
            seed=seed,
            metric=metric,
            reference=reference,
            labels=labels,
            keep_tracks=keep_tracks,
            cutoff=cutoff,
            order=order,
            set=set,
            sweep=sweep,
        )
        return publish(conduct(experiment, resolved_sources, runner, out))


def run(
    file: str | Path,
    *,
    methods: Methods = (),
    results: Mapping[str, str | Path] | None = None,
    commands: Mapping[str, str | Sequence[str | Path]] | None = None,
    set: Mapping[str, Any] | None = None,
    only: str | Iterable[str] = (),
    train_trials: int | None = None,
    labels: Mapping[str, str] | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: bool = True,
) -> Comparison:
    """`compare`, as an experiment file states it.

    Args:
        file: The experiment, in TOML; or a standard one, such as "suite:multitarget".
        methods: Those that run beside the file's, given as for `compare`.
        set: Values that replace the file's. A suite takes only the options of the added methods.
        only: The names of the scenarios and datasets to run; by default all.
        train_trials: In place of the file's.
        labels: As for `compare`. They replace those that the file gives for the same names.

    The other arguments are `compare`'s.
    """
    experiment, sources = define_from_file(file, methods, set, only, results=results, commands=commands)
    if train_trials is not None:
        experiment = experiment.with_train_trials(train_trials)
    experiment = experiment.model_copy(update={"labels": experiment.labels | dict(labels or {})})
    # The user's own experiment file, with its comments, is not to be replaced by our copy of it.
    would_overwrite = out is not None and Path(file).resolve() == (Path(out) / "experiment.toml").resolve()
    with closing(Runner(jobs, timeout, scheduler, progress)) as runner:
        return publish(conduct(experiment, sources, runner, out), definition=not would_overwrite)


def write_report(
    folder: str | Path,
    *,
    formats: Iterable[str] = (),
    metric: str | None = None,
    reference: str | None = None,
    labels: Mapping[str, str] | None = None,
    jobs: int | None = None,
    progress: bool = True,
) -> Comparison:
    """Write the tables and the report of a folder's last experiment again. No method runs.

    Metrics that are new or were edited are computed from the stored tracks, and kept.

    Args:
        folder: A comparison's `out`.
        formats: Any of png, svg and pdf, in which the figures are written, each with its data as CSV. Those that were
            written earlier are refreshed in any case.
        metric: The one that ranks the methods, in this report only.
        reference: The method that the others are tested against, in this report only.
        labels: As for `compare`, in this report only.
        jobs: The processes that score.
        progress: Whether to show how far the scoring is.
    """
    from ..plots.style import check_formats

    formats = list(formats)
    check_formats(formats)
    with closing(Runner(jobs, progress=progress)) as runner:
        results = revisit(Path(folder), metric, reference, labels or {}, runner)
        return publish(results, definition=False, formats=formats)


def publish(results: Results, *, definition: bool = True, formats: Sequence[str] = ()) -> Comparison:
    """Write the tables and the report beside the store, if that is in a folder."""
    if results.folder is not None:
        from .folder import write_folder

        write_folder(results, results.folder, definition=definition, formats=formats)
    return Comparison(**vars(results))
