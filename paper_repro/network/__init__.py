"""Agents that share nothing but messages: simulated in one process, or one for each MPI rank."""

from .graphs import named_graph
from .method import Network
from .mpi import over_mpi
from .simulator import Faults, simulate

__all__ = ["Faults", "Network", "named_graph", "over_mpi", "simulate"]
