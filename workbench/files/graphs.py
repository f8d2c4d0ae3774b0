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

ILLEGAL_IN_XML = re.compile("[\\x00-\\x08\\x0b-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")


def graph_of(table: pd.DataFrame) -> Any:
    """A `networkx.DiGraph` whose nodes hold the rows of a track table. Its edges have a duration and a distance."""
    import networkx as nx

    tracks = pd.factorize(table["track"])[0]
    times = seconds(table["time"])
    order = np.lexsort((times, tracks))
    same_track = np.diff(tracks[order]) == 0
    lineage_sources, lineage_targets = lineage_edges(table["track"], times, table)
    sources = np.concatenate([order[:-1][same_track], lineage_sources])
    targets = np.concatenate([order[1:][same_track], lineage_targets])

    space = Space.of(table.columns) or PLANE
    positions = space.positions(table)
    durations = times[targets] - times[sources]
    distances = space.distance(positions[sources], positions[targets])
    edge_attributes = pd.DataFrame({"duration": durations, "distance": distances}).to_dict("records")

    graph = nx.DiGraph()
    graph.add_nodes_from(enumerate(table.to_dict("records")))
    graph.add_edges_from(zip(sources.tolist(), targets.tolist(), edge_attributes, strict=True))
    return graph


def write_graphml(table: pd.DataFrame, path: Path) -> None:
    """Write the `graph_of` a track table, with its nodes' values in the types that GraphML has."""
    import networkx as nx

    graph = graph_of(table)
    for node in graph:
        graph.nodes[node].clear()
    columns = {_escaped(str(name)): _graphml_values(cells) for name, cells in table.items()}
    for name, values in columns.items():
        nx.set_node_attributes(graph, values, name)
    nx.write_graphml(graph, path)


def _graphml_values(cells: pd.Series) -> dict[int, Any]:
    """A column's values by row, without the blanks. GraphML gives a column one type, so a mixed one becomes text."""
    filled = cells.reset_index(drop=True).dropna().infer_objects()
    if is_dated(filled):
        filled = Clock.of(filled).text(filled)
    elif pd.api.types.infer_dtype(filled) == "mixed-integer-float":
        filled = filled.astype(np.float64)

    is_numeric = filled.dtype.kind in "biuf"
    values = filled.tolist() if is_numeric else [_escaped(str(cell)) for cell in filled]
    return dict(zip(filled.index, values, strict=True))


def _escaped(text: str) -> str:
    r"""The text with an escape such as \x07 for each character that XML cannot hold."""
    return ILLEGAL_IN_XML.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
