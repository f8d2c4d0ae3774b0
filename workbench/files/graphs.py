"""Tracks as a directed graph: a node for each row, and an edge from each position to its track's next.

The last position of a track that splits or merges leads to the first of each that comes from it.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.clock import Clock, seconds
from ..core.lineage import lineage_edges
from ..core.space import PLANE, Space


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
    nx.set_node_attributes(graph, dict(enumerate(Clock.of(table["time"]).text(table["time"]))), "time")
    nx.write_graphml(graph, path)
