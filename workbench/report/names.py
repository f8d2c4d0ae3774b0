"""Display names: what a paper's tables and charts call the methods, the metrics and the sources.

The user's label comes first, then the one that was registered, and then the name itself. They are plain text, which
each kind of output escapes in its own way.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..core import registry
from ..experiments.labels import source_keys
from ..experiments.ranking import Row

CPU_TIME = "CPU (s)"


class Names:
    """The display names in an experiment's record. Two methods, metrics or sources never have the same."""

    def __init__(self, record: dict[str, Any], escape: Callable[[str], str] = str) -> None:
        self._labels = record.get("labels", {})  # older records lack them
        self._escape = escape

        methods = {}
        for name, described in record["methods"].items():
            methods[name] = self._label(name, described, registry.methods)
        self._methods = _distinct(methods)

        metrics = {"seconds": self._labels.get("seconds", CPU_TIME)}
        for name, described in record["metrics"].items():
            whole, _, part = name.partition(".")
            label = self._label(whole, described, registry.metrics)
            metrics[name] = self._labels.get(name, f"{label} ({part})" if part else label)
        self._metrics = _distinct(metrics)

        self._sources = _distinct({cell["scenario"]: self._source_label(cell) for cell in record["cells"]})

    def method(self, name: str) -> str:
        return self._escape(self._methods[name])

    def metric(self, name: str) -> str:
        """Also of `seconds`, and of a part such as `hota.car`. A name that is no metric's counts as a `key`."""
        return self._escape(self._metrics[name]) if name in self._metrics else self.key(name)

    def source(self, cell: dict[str, Any]) -> str:
        return self._escape(self._sources[cell["scenario"]])

    def key(self, name: str) -> str:
        """That of a swept key."""
        return self._escape(_on_one_line(self._labels.get(name, name)))

    def swept(self, cell: dict[str, Any]) -> dict[str, Any]:
        """A cell's swept values, by the display names of their keys."""
        keys = _distinct({key: self.key(key) for key in cell["swept"]})
        return {keys[key]: value for key, value in cell["swept"].items()}

    def in_rows(self, rows: Sequence[Row]) -> list[Row]:
        """A contest's rows, for sentences with the methods' display names. `name` keeps the registered one."""
        named = []
        for row in rows:
            shown = {key: self.method(row[key]) for key in ("method", "best", "reference", "best_online") if row[key]}
            named.append(row | shown | {"name": row["method"]})
        return named

    def _label(self, name: str, described: dict[str, Any], registered: registry.Registry[Any]) -> str:
        label = described.get("label")
        if "label" not in described and name in registered:  # older records lack it
            label = registered[name].label
        return str(self._labels.get(name) or label or name)

    def _source_label(self, cell: dict[str, Any]) -> str:
        for key in source_keys(cell):
            if key in self._labels:
                return str(self._labels[key])
        return _source_name(cell)


class RegisteredNames(Names):
    """The names that commands take, for an output that shows no labels."""

    def method(self, name: str) -> str:
        return name

    def metric(self, name: str) -> str:
        return name

    def source(self, cell: dict[str, Any]) -> str:
        return _source_name(cell)

    def key(self, name: str) -> str:
        return name


def names_for_charts(record: dict[str, Any]) -> Names:
    """The display names, as text that Matplotlib draws as it is."""
    return Names(record, _chart_text)


def _source_name(cell: dict[str, Any]) -> str:
    collection = cell.get("collection")  # older records lack it
    if collection is None:
        return str(cell["scenario"])
    part = cell["scenario"].removeprefix(f"{collection}-")  # which it has beside a namesake
    return str(collection) if "pools" in cell else f"{collection}/{part}"


def _chart_text(text: str) -> str:
    """A legend leaves out what begins with an underscore. Dollars need nothing, since our figures parse no formula."""
    return f" {text}" if text.startswith("_") else text


def _distinct(labels: Mapping[str, str]) -> dict[str, str]:
    """The labels by name. Where several are the same, each is followed by its name."""
    texts = {name: _on_one_line(label) for name, label in labels.items()}
    counts = Counter(texts.values())
    return {name: text if counts[text] == 1 else f"{text} ({name})" for name, text in texts.items()}


def _on_one_line(text: str) -> str:
    return " ".join(text.split())
