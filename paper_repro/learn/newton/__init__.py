"""A fast solver on top of the operator T. It goes beyond the paper."""

from .method import ProximalNewton

__all__ = ["ProximalNewton"]
