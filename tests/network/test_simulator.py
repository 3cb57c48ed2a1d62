import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from paper_repro import DASPDFP2O, DistributedSPDFP2O, FiniteSum, InputError, MinibatchSPDFP2O, solve
from paper_repro.functions import L1, Box, LeastSquares
from paper_repro.network import Faults, named_graph, simulate
from paper_repro.network.graphs import GRAPHS
from paper_repro.network.simulator import Simulator
from paper_repro.network.transport import Message
from tests.oracle import minimiser
from tests.strategies import networks

rng = np.random.default_rng(0)
batches = FiniteSum(
    [LeastSquares(rng.normal(size=(6, 3)), rng.normal(size=6)) for _ in range(5)],
    [L1(0.3), Box(-0.1, 1), None, L1(), None],
)
ring = nx.cycle_graph(5)
FAULTS = {
    "none": Faults(),
    "delay": Faults(delay=7),
    "loss": Faults(loss=0.3),
    "reordering": Faults(jitter=9),
    "slow": Faults(slow={2: 10}),
    "pause": Faults(pauses={1: (3, 60)}),
    "all": Faults(2, 4, 0.2, {0: 3}, {4: (5, 30)}),
}


@pytest.mark.filterwarnings("ignore::paper_repro.ConvergenceWarning")
@settings(max_examples=40)
@given(
    networks(),
    st.sampled_from(["minibatch", "distributed", "daspdfp2o"]),
    st.sampled_from([Faults(), Faults(1, 5, 0.3, {0: 4})]),
)
def test_agents_that_wait_equal_the_reference_whatever_the_faults(network, algorithm, faults):
    terms, graph = network
    reference = {
        "minibatch": MinibatchSPDFP2O(terms),
        "distributed": DistributedSPDFP2O(terms, graph),
        "daspdfp2o": DASPDFP2O(terms, graph),
    }
    ours = solve(
        simulate(terms, graph, algorithm=algorithm, faults=faults), tol=0, max_passes=25, seed=3, check_every=10
    )
    theirs = solve(reference[algorithm], tol=0, max_passes=ours.n_passes, seed=3, check_every=10)
    np.testing.assert_allclose([block.x for block in ours.state.blocks], theirs.state.x, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("name", FAULTS)
def test_free_running_agents_reach_the_minimiser(name):
    result = solve(simulate(batches, ring, mode="free", faults=FAULTS[name]), tol=1e-8)
    x, minimum = minimiser(batches)
    np.testing.assert_allclose(result.x, x, atol=1e-5)
    assert result.objective == pytest.approx(minimum, rel=1e-7)


def test_the_error_from_sums_is_the_references():
    equal = FiniteSum(batches.fs, [L1(0.3)] * 5)
    ours, theirs = solve(simulate(equal, ring)), solve(DASPDFP2O(equal, ring))
    np.testing.assert_allclose(ours.history["error"], theirs.history["error"], rtol=1e-6)


def test_a_simulation_is_seeded_and_can_be_run_again():
    network = simulate(batches, ring, mode="free", faults=FAULTS["all"], seed=1)
    other = simulate(batches, ring, mode="free", faults=FAULTS["all"], seed=2)
    assert solve(network).x.tolist() == solve(network).x.tolist() != solve(other).x.tolist()


def test_the_clock_and_the_message_count():
    network = simulate(batches, ring, algorithm="distributed", faults=FAULTS["slow"])
    passes = solve(network).n_passes
    assert network.transport.messages == 10 * (passes + 1)
    assert network.transport.time == pytest.approx(10 * passes, rel=0.03)
    paused = simulate(batches, ring, algorithm="distributed", faults=FAULTS["pause"])
    solve(paused)
    assert paused.transport.time == pytest.approx(passes + 57, rel=0.08)


def test_messages_really_are_lost_late_and_out_of_order():
    simulator = Simulator(2, Faults(delay=1, jitter=5, loss=0.3))
    for stamp in range(1000):
        simulator.send(1, Message(0, stamp, None), needed=False)
    assert not list(simulator.receive(1))
    simulator.time = 6
    stamps = [message.stamp for message in simulator.receive(1)]
    assert len(stamps) == pytest.approx(700, abs=50)
    assert stamps != sorted(stamps)


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("n", [2, 7, 12])
def test_named_graphs_are_connected(name, n):
    graph = named_graph(name, n)
    assert (sorted(graph), nx.is_connected(graph), nx.number_of_selfloops(graph)) == (list(range(n)), True, 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Faults(loss=1), "below 1"),
        (lambda: Faults(pauses={0: (5, 2)}), "end after"),
        (lambda: simulate(batches, ring, faults=Faults(slow={5: 2})), "agent 5"),
        (lambda: simulate(batches, nx.path_graph(3)), "3 nodes, but there are 5"),
        (lambda: simulate(batches, ring, algorithm="distributed", mode="free"), "only daspdfp2o"),
        (lambda: simulate(batches, ring, lam=0.5), "0 < lam"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
