"""What goes into the keys under which estimates, scores and pictures are stored.

Each of the three has a hash of its own, so that a change costs only what follows from it. A method's estimate depends
on the observations and on the method's code. Its scores also depend on the truth and on the metrics' code, and its
picture on the code that draws. So an edited metric or a corrected truth runs no method again.
"""

from dataclasses import replace

from ..core import registry
from ..core.dataset import Dataset
from ..core.descriptions import digest
from ..core.problem import LateDrawing, Problem
from ..core.world import simulator_of
from ..metrics.scoring import Chosen, rules_among
from .cells import Cell
from .definition import Experiment
from .fingerprints.functions import Fingerprints
from .fingerprints.modules import DRAWING, METRICS
from .parts import parts_used
from .rivals.methods import ResultFolder


def with_keys(cell: Cell, fingerprints: Fingerprints) -> Cell:
    """A planned cell, with the hashes that its keys are made from."""
    problem = cell.problem
    inputs = hash_inputs(cell, fingerprints)

    methods = []
    for configured in cell.methods:
        method = configured.method
        truth = cell.source_hashes.all_tables if method.oracle else None
        code = fingerprints.of(method.function)
        options = fingerprints.of_options(method, configured.options)
        fingerprint = digest(inputs, truth, method.base, method.former, method.online, code, options)
        methods.append(replace(configured, fingerprint=fingerprint, file_hashes=_hash_results(cell, method)))

    metric_hashes = hash_metrics(cell.metrics, problem, cell.experiment, fingerprints)
    drawing_hash = None if cell.drawing_hash is None else hash_drawing(problem, cell.experiment, fingerprints)
    return replace(cell, methods=methods, metric_hashes=metric_hashes, drawing_hash=drawing_hash)


def hash_inputs(cell: Cell, fingerprints: Fingerprints) -> str:
    """The hash of all that decides what a method gets in a cell's trials, except their seeds."""
    problem = cell.problem
    problem_parts = problem.observe, problem.model, problem.vary, problem.tables  # a table may hold a function
    problem_code = [fingerprints.of(part) for part in problem_parts]
    parts = [fingerprints.of(part) for part in parts_used(cell)]  # with what their decorators declare
    return digest(_hash_source(cell, fingerprints), cell.told, problem_code, parts)


def hash_metrics(
    metrics: Chosen, problem: Problem, experiment: Experiment, fingerprints: Fingerprints
) -> dict[str, str]:
    """For each metric, a hash of all that its scores depend on, except the estimate and the data."""
    problem_parts = problem.cutoff, problem.time_cutoff, problem.schedule, problem.observe, problem.tables
    problem_code = [fingerprints.of(part) for part in (*problem_parts, problem.bound)]
    settings = experiment.cutoff, experiment.order, rules_among(metrics), problem.named_tracks, problem.named_labels
    common = digest(fingerprints.of_units([METRICS]), problem_code, settings)

    hashes = {}
    for metric, options in metrics:
        code = fingerprints.of(metric.function)
        hashes[metric.name] = digest(common, code, fingerprints.of_options(metric, options))[:16]
    return hashes


def hash_drawing(problem: Problem, experiment: Experiment, fingerprints: Fingerprints) -> str:
    """The hash of the code that draws a problem's trials.

    Where no tracks are kept it is empty: a picture then stays as it was drawn, since a new one would cost a run.
    """
    if not experiment.keep_tracks:
        return ""
    units = [DRAWING]
    if isinstance(problem.draw, LateDrawing) and not problem.draw.module.startswith(registry.OURS):
        units.append(problem.draw.module)
    return digest(fingerprints.of_units(units), fingerprints.of(problem.draw), fingerprints.of(problem.marks))


def _hash_results(cell: Cell, method: registry.Method) -> dict[int, str]:
    """For a folder of results, the hash of each trial's files by its seed, so that an edit costs only that trial."""
    if not isinstance(method.function, ResultFolder):
        return {}
    return {seed: method.function.hash_of(folder) for seed, folder in cell.folders.items()}


def _hash_source(cell: Cell, fingerprints: Fingerprints) -> str:
    """The hash of all that decides the observations of a cell's trials, except their seeds."""
    source = cell.source
    if not isinstance(source, Dataset):
        return digest(source.name, fingerprints.of(source.function), fingerprints.of_options(source, cell.parameters))

    attachments = {name: attachment.fingerprint() for name, attachment in source.attachments.items()}
    stated_keys = sorted(source.model.model_fields_set)
    if source.is_scenario:  # its observations follow from its truth
        simulator = simulator_of(source.problem, source.name)
        code = fingerprints.of(simulator.function), fingerprints.of(simulator.values)
        values = cell.parameters, stated_keys, source.simulate.model_dump()
        return digest(cell.source_hashes.all_tables, values, code)
    observations = fingerprints.of_observations(source)
    return digest(cell.source_hashes.without_truth, attachments, cell.parameters, stated_keys, observations)
