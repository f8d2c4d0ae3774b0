"""The text of `workbench list`."""

from itertools import groupby
from typing import Any

from ..experiments.suites import suite_files
from ..running.catalogue import describe

Entry = dict[str, Any]  # a problem or a plugin, as `describe` gives it

MARKS = ("default", "oracle", "online", "learned", "costly", "linear")
NAMES = {
    "state": "State",
    "measures": "Measures",
    "angles": "Angles, in degrees",
    "training_options": "Options of its training",
}
RECORDINGS_ADVICE = ", to use as data:NAME; `workbench data list` has their parts, credits and licences"


def overview(entries: list[Entry]) -> str:
    """A line for each entry, under a heading for each kind."""
    width = max(len(entry["name"]) for entry in entries)
    blocks = []
    for kind, group in groupby(entries, lambda entry: entry["kind"]):
        members = list(group)
        problems_width = max(len(_problems(entry)) for entry in members)
        lines = [f"{kind.capitalize()}s" + (RECORDINGS_ADVICE if kind == "recording" else "")]
        for entry in members:
            name = f"{entry['name']:<{width}}  {_problems(entry):<{problems_width}}"
            lines.append(f"  {name}{entry['summary']}{_columns(entry)}{_marks(entry)}")
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def suites() -> str:
    """The names of the standard suites, under a heading."""
    latest = [name for name in suite_files() if "@" not in name]
    return f"Suites, for `workbench run`\n  {', '.join(latest)}"


def details(entries: list[Entry]) -> str:
    """The whole description of each entry, with its options."""
    paragraphs = []
    for entry in entries:
        paragraphs += _problem_paragraphs(entry) if entry["kind"] == "problem" else _plugin_paragraphs(entry)
    return "\n\n".join(paragraphs)


def _problem_paragraphs(problem: Entry) -> list[str]:
    tables = [f"  {file}: {columns}" for file, columns in problem["tables"].items()]
    paragraphs = [f"{problem['name']}: a problem{_marks(problem)}", problem["doc"], "\n".join(["Tables", *tables])]
    if problem["options"]:
        paragraphs.append(_options("Model values", problem["options"]))
    if problem["simulate"]:
        paragraphs.append(_options("Values of [simulate]", problem["simulate"]))

    plugins = [entry for entry in describe() if entry["problem"] == problem["name"] and entry["kind"] != "problem"]
    if plugins:
        paragraphs.append(overview(plugins))
    guests = [entry["name"] for entry in describe() if problem["name"] in entry.get("runs_on", ())[1:]]
    if guests:
        paragraphs.append(f"Methods of other problems that run on it, when they are named: {', '.join(guests)}")
    return paragraphs


def _plugin_paragraphs(plugin: Entry) -> list[str]:
    article = "an" if plugin["kind"] == "adapter" else "a"
    title = f"{plugin['name']}: {article} {plugin['kind']}"
    if plugin["problem"]:
        title += f" for {plugin['problem']}"
    paragraphs = [title + _marks(plugin), plugin["doc"]]

    names = [f"{heading}: {', '.join(plugin[key])}" for key, heading in NAMES.items() if plugin.get(key)]
    for problem, adapter in plugin.get("adapters", {}).items():
        offline = ", and is not online there" if plugin["online"] and problem not in plugin["online_on"] else ""
        names.append(f"It runs on {problem} through the adapter {adapter}{offline}.")
        defaults = [f"{name} = {value!r}" for name, value in plugin["defaults_on"][problem].items()]
        if defaults:
            names.append(f"Its defaults on {problem} are {', '.join(defaults)}.")
    if plugin["kind"] == "recording":
        names.append(f"Use it as data:{plugin['name']}, and see `workbench data list {plugin['name']}`.")
    if "to" in plugin:
        names.append(f"It runs the methods that take {plugin['to']}.")
    if plugin.get("general") and "z" in plugin.get("state", ()):
        names.append("In the plane, the state lacks the vertical entries.")
    if names:
        paragraphs.append("\n".join(names))

    ranking = plugin.get("ranked_by")
    if ranking:
        paragraphs.append(f"A method could gain on it by saying less, or more, so {ranking} ranks in its place.")
    if plugin["options"]:
        paragraphs.append(_options("Options", plugin["options"]))
    return [paragraph for paragraph in paragraphs if paragraph]


def _options(heading: str, options: dict[str, dict[str, Any]]) -> str:
    lines = [heading]
    for name, option in options.items():
        default = "(required)" if option["required"] else f"= {option['default']!r}"
        lines.append(f"  {name} {default}  [{option['allowed']}]")
        if option["description"]:
            lines.append(f"      {option['description']}")
    return "\n".join(lines)


def _problems(entry: Entry) -> str:
    """Those that a method runs on, its own first, or that an adapter joins; with the space that follows."""
    if "runs_on" in entry:
        offline = set(entry["runs_on"]) - set(entry["online_on"]) if entry["online"] else set()
        names = [f"{problem} (offline)" if problem in offline else problem for problem in entry["runs_on"]]
        return f"{', '.join(names)}  "
    return f"{entry['problem']} to {entry['to']}  " if "to" in entry else ""


def _columns(entry: Entry) -> str:
    """A motion's state, or what a sensor measures."""
    names = entry.get("state") or entry.get("measures")
    return f" ({', '.join(names)})" if names else ""


def _marks(entry: Entry) -> str:
    return "".join(f" [{mark}]" for mark in MARKS if entry.get(mark))
