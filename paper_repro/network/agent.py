"""One agent's program. The arithmetic is that of ``algorithms``, which the proofs check; this adds the waiting."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from .._checks import Array
from ..algorithms.base import Steps
from ..algorithms.blocks import publish, update
from ..algorithms.distributed import edge_duals
from ..algorithms.minibatch import batch_dual
from ..functions import Proximable, Smooth
from .transport import Message, Pause, Program, Transport

T = TypeVar("T")


class Agent:
    """Agent n, with its private f and g. Without neighbours it is a batch of Algorithm 2."""

    def __init__(
        self, n: int, f: Smooth, g: Proximable, steps: Steps, neighbours: Sequence[int], transport: Transport
    ) -> None:
        self.n, self.f, self.g, self.steps, self.neighbours, self.transport = n, f, g, steps, neighbours, transport

    def wake(self, v: Array, y: Array, x: Array) -> Program[None]:
        """Take up a state, and exchange first messages."""
        self.block, self.moves = publish(self.steps, self.f, v, y, x), 0
        self._inbox: dict[int, dict[int, Array]] = {m: {} for m in self.neighbours}
        self._tell(needed=True)
        yield from self._await([0] * len(self.neighbours))

    def _tell(self, *, needed: bool) -> None:
        for m, w in zip(self.neighbours, self.block.w, strict=False):
            self.transport.send(m, Message(self.n, self.moves, w), needed=needed)

    def _listen(self) -> None:
        for sender, stamp, w in self.transport.receive(self.n):
            self._inbox[sender][stamp] = w

    def _read(self, stamps: Sequence[int]) -> Array:
        """These messages, one from each neighbour. Older ones will never be wanted again."""
        for m, stamp in zip(self.neighbours, stamps, strict=True):
            self._inbox[m] = {s: w for s, w in self._inbox[m].items() if s >= stamp}
        return np.array([self._inbox[m][stamp] for m, stamp in zip(self.neighbours, stamps, strict=True)])

    def _await(self, stamps: Sequence[int]) -> Program[Array]:
        self._listen()
        while any(stamp not in self._inbox[m] for m, stamp in zip(self.neighbours, stamps, strict=True)):
            yield Pause.WAITING
            self._listen()
        return self._read(stamps)

    def _move(self, v: Array, *, needed: bool) -> Program[None]:
        block = update(self.steps, self.f, self.g, self.block, v)
        yield Pause.WORKED
        self.block, self.moves = block, self.moves + 1
        self._tell(needed=needed)

    def average(self, rounds: int) -> Program[None]:
        """Algorithm 2: one sum over all agents in each round."""
        for _ in range(rounds):
            total = yield from self.transport.total(self.n, self.block.w)
            yield from self._move(batch_dual(self.block, total, self.transport.size), needed=True)

    def replay(self, turns: Array) -> Program[None]:
        """Algorithms 4 and 5. A row of ``turns`` is one move: how many moves each neighbour makes before it."""
        for stamps in turns.tolist():
            received = yield from self._await(stamps)
            yield from self._move(edge_duals(self.block, received), needed=True)

    def run_free(self, meanwhile: Program[T]) -> Program[T]:
        """Algorithm 5 on the latest message from each neighbour, never waiting, until another program ends."""
        while True:
            try:
                next(meanwhile)
            except StopIteration as end:
                return end.value
            self._listen()
            received = self._read([max(self._inbox[m]) for m in self.neighbours])
            yield from self._move(edge_duals(self.block, received), needed=False)
