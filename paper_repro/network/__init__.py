"""Networks of agents."""

from .graphs import GRAPHS, named_graph

__all__ = ["GRAPHS", "named_graph"]
