"""Tracks as a directed graph: a node for each row, and an edge from each position to its track's next.

The last position of a track that splits or merges leads to the first of each that comes from it.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.clock import Clock, is_dated, seconds
from ..core.lineage import lineage_edges
from ..core.space import PLANE, Space

ILLEGAL = re.compile("[\\x00-\\x08\\x0b-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")


def graph_of(table: pd.DataFrame) -> Any:
    import networkx as nx

    space = Space.of(table.columns) or PLANE
    names = pd.factorize(table["track"])[0]
    times = seconds(table["time"])
    order = np.lexsort((times, names))
    places = space.positions(table)
    joined = np.diff(names[order]) == 0
    start, end = np.hstack([[order[:-1][joined], order[1:][joined]], lineage_edges(table["track"], times, table)])
    links = {"duration": times[end] - times[start], "distance": space.distance(places[start], places[end])}
    graph = nx.DiGraph()
    graph.add_nodes_from(enumerate(table.to_dict("records")))
    graph.add_edges_from(zip(start.tolist(), end.tolist(), pd.DataFrame(links).to_dict("records"), strict=True))
    return graph


def write_graphml(table: pd.DataFrame, path: Path) -> None:
    import networkx as nx

    graph = graph_of(table)
    columns = {_legal(str(name)): _of_one_type(cells) for name, cells in table.items()}
    for row in graph:
        graph.nodes[row].clear()
    for name, values in columns.items():
        nx.set_node_attributes(graph, values, name)
    nx.write_graphml(graph, path)


def _of_one_type(cells: pd.Series) -> dict[int, Any]:
    """By row, less the blanks. GraphML gives a column one type, so one that mixes types is text."""
    given = cells.reset_index(drop=True).dropna().infer_objects()
    if is_dated(given):
        given = Clock.of(given).text(given)
    elif pd.api.types.infer_dtype(given) == "mixed-integer-float":
        given = given.astype(np.float64)
    values = given.tolist() if given.dtype.kind in "biuf" else [_legal(str(cell)) for cell in given]
    return dict(zip(given.index, values, strict=True))


def _legal(text: str) -> str:
    """With an escape such as \\x07 for each character that XML cannot hold."""
    return ILLEGAL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
