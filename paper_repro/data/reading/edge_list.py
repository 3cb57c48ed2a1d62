"""Graphs for ``--graph``: by name, or from a file with one edge on each line."""

import re
from pathlib import Path

import networkx as nx

from ...errors import InputError
from ...network.graphs import GRAPHS, named_graph
from .. import limits
from .text import line_blocks, shown

_HEADERS = [("source", "target"), ("from", "to"), ("src", "dst"), ("node1", "node2")]


def find_graph(name: str, n_agents: int, seed: int) -> nx.Graph:
    """The named graph on that many agents, or the graph in the file of that name."""
    if name in GRAPHS:
        limits.within(n_agents * (n_agents - 1) // 2 * (name == "complete"), limits.EDGES, "the number of edges")
        return named_graph(name, n_agents, seed)
    if not Path(name).exists():
        raise InputError(f"--graph {name!r} is neither a file nor one of {', '.join(GRAPHS)}")
    return read_edge_list(Path(name))


def read_edge_list(path: Path) -> nx.Graph:
    """Two node names on each line. Agents are numbered in the order of the names if all are whole numbers."""
    edges: list[list[str]] = []
    for start, lines in line_blocks(path):
        for number, line in enumerate(lines, start):
            text = line.partition("#")[0].strip().removesuffix("{}")  # networkx ends its lines with {}
            nodes = [name.strip("\"' ") for name in re.split(r"[,;\t]" if re.search(r"[,;\t]", text) else r"\s", text)]
            nodes = [name for name in nodes if name]
            if not nodes or (not edges and tuple(map(str.lower, nodes)) in _HEADERS):
                continue
            if len(nodes) != 2:
                raise InputError(f"{path}, line {number}: an edge is two node names, got {shown(text)}")
            if nodes[0] == nodes[1]:
                raise InputError(f"{path}, line {number}: a self-loop at node {shown(nodes[0])}")
            edges.append(nodes)
        limits.within(len(edges), limits.EDGES, f"{path}: the number of edges")
    graph = nx.Graph(edges)
    if all(re.fullmatch(r"\d{1,18}", node) for node in graph):
        return nx.convert_node_labels_to_integers(nx.relabel_nodes(graph, int), ordering="sorted")
    return graph
