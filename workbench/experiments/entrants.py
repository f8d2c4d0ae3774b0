"""Which methods run on which source of an experiment."""

from collections.abc import Sequence

from ..core import registry
from ..core.dataset import Dataset
from ..core.errors import InputError, unknown
from ..running.settings import owner_of
from ..running.simulation import Source, problem_of, suited
from ..running.tracking import choose_method
from .definition import Experiment
from .rivals.methods import as_method, rivals_of
from .sources import is_recording


def methods_by_source(experiment: Experiment, sources: Sequence[Source]) -> dict[str, list[registry.Method]]:
    """The methods that run on each source, by the source's name.

    A named method that suits none of the sources is tried on them all the same, so that it can say what it lacks.
    """
    rivals = rivals_of(experiment)
    named = named_methods(experiment)
    suitable = {source.name: methods_on(experiment, source, named) for source in sources}
    placed = {method.name for chosen in suitable.values() for method in chosen}
    _check_left_out(experiment, [*(method.name for method in named or registry.methods), *rivals])

    methods = {}
    for source in sources:
        chosen = suitable[source.name]
        if experiment.methods:
            suitable_names = {method.name for method in chosen}
            entered = _entered(experiment, source, named)
            chosen = [method for method in entered if method.name in suitable_names or method.name not in placed]
        if named and isinstance(source, Dataset):
            chosen = [choose_method(source, method.spelling) for method in chosen]
        left_out = experiment.case_of(source).without
        chosen += [as_method(rival, problem_of(source).name) for name, rival in rivals.items() if name not in left_out]
        if not chosen:
            raise InputError(_no_method_for(source, named))
        methods[source.name] = chosen

    for method in named:
        if not any(method.runs_on(problem_of(source).name) for source in sources):
            mismatch = f"{method.name} is a method for {method.problem}, and nothing here is of that problem"
            raise InputError(f"{mismatch}; {method.needs(problem_of(sources[0]).name)}")
    return methods


def methods_on(experiment: Experiment, source: Source, named: Sequence[registry.Method]) -> list[registry.Method]:
    """Those of the named methods that suit a source. If none are named, those of its problem's own that do."""
    candidates = _entered(experiment, source, named or _own_methods(experiment, source))
    if isinstance(source, Dataset) and not source.has_answers:
        candidates = [method for method in candidates if not method.oracle]
    if isinstance(source, Dataset) and is_recording(source) and source.labels is None:
        candidates = [method for method in candidates if not method.needs_labels]
    return suited(candidates, source)


def _entered(experiment: Experiment, source: Source, methods: Sequence[registry.Method]) -> list[registry.Method]:
    """Those that run on the source's problem, and that its case does not leave out."""
    problem = problem_of(source).name
    left_out = experiment.case_of(source).without
    return [method.on(problem) for method in methods if method.runs_on(problem) and method.name not in left_out]


def _own_methods(experiment: Experiment, source: Source) -> list[registry.Method]:
    """The methods of a source's problem. One runs under its former name if the settings or the reference use that."""
    problem = problem_of(source).name
    mentioned = [experiment.reference, *map(owner_of, experiment.set | experiment.sweep)]
    current = [method for method in registry.methods if not method.superseded]
    return [method.as_called(mentioned) for method in current if method.problem == problem]


def named_methods(experiment: Experiment) -> list[registry.Method]:
    """The methods that the experiment names, each once. Its rivals are not among them: those run in any case."""
    named: dict[str, registry.Method] = {}
    for spelling in experiment.methods:
        if spelling in experiment.rival_names:
            continue
        method = registry.find_method(spelling)
        if method.name in experiment.rival_names:
            raise InputError(f"the name {method.name!r} is given to both {method.base} and a rival")
        first = named.setdefault(method.name, method)
        if first.base != method.base:
            raise InputError(f"the name {method.name!r} is given to both {first.base} and {method.base}")
    return list(named.values())


def _check_left_out(experiment: Experiment, method_names: Sequence[str]) -> None:
    for case_name, case in experiment.cases.items():
        for name in case.without:
            if name not in method_names:
                raise InputError(f"[cases.{case_name}], without: {unknown('method', name, method_names)}")


def _no_method_for(source: Source, named: Sequence[registry.Method]) -> str:
    problem = problem_of(source).name
    if any(method.runs_on(problem) for method in named):
        return f"none of the methods here suits {source.name}"
    mismatch = f"{source.name} is of problem {problem}, and no method here is for that problem"
    return f"{mismatch}; as for {named[0].name}, {named[0].needs(problem)}" if named else mismatch
