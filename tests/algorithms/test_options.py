"""Every option reaches the step, and every default is the documented one."""

import networkx as nx
import numpy as np
import pytest

from paper_repro import (
    DASPDFP2O,
    PDFP2O,
    SMSPDFP2O,
    DistributedSPDFP2O,
    FiniteSum,
    InputError,
    MinibatchSPDFP2O,
    Problem,
    RandomizedKM,
    solve,
)
from paper_repro.algorithms import forward_backward, fp2o
from paper_repro.algorithms.activation import Activation
from paper_repro.algorithms.base import Report, Steps
from paper_repro.baselines import DAPD, PD3O, PDFP, SAGA, SMPD, CondatVu, PGExtra, ProximalSGD
from paper_repro.functions import L1, Box, LeastSquares, SquaredL2
from paper_repro.network import simulate
from paper_repro.operators import Difference

B = np.array([3.0, -0.5, 1.5])
STIFF = LeastSquares(2 * np.eye(3), B)  # β = 1/4
THREE = Problem(STIFF, L1(1.0), L1(1.0), 3 * np.eye(3))  # ‖D‖² = 9
BATCHES, RING = FiniteSum([STIFF] * 3, [L1(1.0)] * 3), nx.cycle_graph(3)


def halve(x):
    return x / 2 + 1


@pytest.mark.parametrize(
    ("method", "gamma", "lam"),
    [
        (CondatVu(THREE), 1 / 4, 0.5 / 9),
        (CondatVu(THREE, 1 / 8), 1 / 8, 0.75 / 9),
        (CondatVu(THREE, 1 / 2, check_steps=False), 1 / 2, 0.5 / 9),
        (CondatVu(Problem(STIFF, L1(1.0), L1(1.0), np.zeros((1, 3)))), 1 / 4, 0.5),
        (CondatVu(Problem(STIFF, L1(1.0), L1(1.0), np.zeros((1, 3))), 1, check_steps=False), 1, 0.5),
        (PD3O(THREE, 1, 1, check_steps=False), 1, 1),
        (PDFP(THREE), 1.9 / 4, 0.99 / 9),
        (PDFP(Problem(None, L1(1.0), L1(1.0), np.zeros((1, 3)))), 1, 1),
        (SMPD(BATCHES), 0.95 / 4, 0.5),
        (SMPD(BATCHES, 1.5 / 4), 1.5 / 4, 0.99 / 4),
    ],
)
def test_default_steps_of_the_baselines(method, gamma, lam):
    assert (method.gamma, method.lam) == pytest.approx((gamma, lam))


def test_closed_limits_are_the_default_and_are_allowed():
    assert ProximalSGD(BATCHES).gamma == ProximalSGD(BATCHES, BATCHES.beta).gamma == pytest.approx(1 / 4)
    assert SAGA(BATCHES).gamma == pytest.approx(1 / 12)


@pytest.mark.parametrize("kind", [MinibatchSPDFP2O, SMSPDFP2O, DistributedSPDFP2O, DASPDFP2O, SMPD, DAPD])
def test_steps_outside_the_theorem_need_asking_for(kind):
    given = (BATCHES, RING) if kind in (DistributedSPDFP2O, DASPDFP2O, DAPD) else (BATCHES,)
    with pytest.raises(InputError, match="lam"):
        kind(*given, lam=3)
    assert kind(*given, gamma=2, lam=3, check_steps=False).lam == 3


@pytest.mark.parametrize("kind", [MinibatchSPDFP2O, SMSPDFP2O, DistributedSPDFP2O, DASPDFP2O])
def test_relaxation_shortens_the_step(kind):
    given = (BATCHES, RING) if kind in (DistributedSPDFP2O, DASPDFP2O) else (BATCHES,)
    active = [[0]] if kind in (SMSPDFP2O, DASPDFP2O) else []
    full, half = (m.step(m.start(), *active).x for m in (kind(*given), kind(*given, relaxation=0.5)))
    assert full.any()
    assert half == pytest.approx(full / 2)


@pytest.mark.parametrize(
    "build",
    [
        lambda p: SMPD(BATCHES, probabilities=p),
        lambda p: DAPD(BATCHES, RING, probabilities=p),
        lambda p: RandomizedKM(halve, [1, 1, 1], p),
    ],
)
def test_probabilities_are_used_and_belong_to_a_checkpoint(build, tmp_path):
    assert build([0.2, 0.3, 0.5]).activation.marginals == pytest.approx([0.2, 0.3, 0.5])
    solve(build([0.2, 0.3, 0.5]), max_passes=2, checkpoint=tmp_path / "run", warn=False)
    with pytest.raises(InputError, match="probabilities"):
        solve(build([0.5, 0.3, 0.2]), checkpoint=tmp_path / "run", resume=True)


def test_the_special_cases_pass_on_their_options():
    method = fp2o(B, L1(1.0), Difference(3), 0.1, relaxation=0.7)
    assert (method.gamma, method.lam, method.steps.relaxation) == (1, 0.1, 0.7)
    for problem in (Problem(STIFF, L1(1.0), L1(1.0)), Problem(STIFF, h=L1(1.0), D=Difference(3))):
        with pytest.raises(InputError, match="one proximable term and no D"):
            forward_backward(problem)


def test_pdfp2o_reports_the_prox_point_only_if_h_acts_on_x():
    direct = PDFP2O(Problem(STIFF, h=L1(1.0)), 0.25, 0.5)
    assert direct.point(direct.start(B, [0.5, 0.25, 0])).tolist() == [3, 0, 1]
    through_d = PDFP2O(Problem(STIFF, h=L1(1.0), D=2 * np.eye(3)))
    assert through_d.point(through_d.start(B, B)).tolist() == B.tolist()


def test_randomized_km_follows_its_sequence_of_relaxations():
    method = RandomizedKM(halve, [1, 1], relaxation=lambda k: 1 / (k + 2))
    assert method.run(method.start([0, 4]), [[0], [1]]).x == pytest.approx([1 / 2, 4 - 1 / 3])
    assert [RandomizedKM(halve, [2], alpha=alpha).beta(0) for alpha in (0.25, 1)] == [1, 0.5]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: RandomizedKM(halve, [2], alpha=1.5), "alpha"),
        (lambda: RandomizedKM(halve, [2], relaxation=lambda k: 0.5 if k else 1), "relaxation"),
        (lambda: RandomizedKM(halve, [2]).start([1, 2, 3]), "x0"),
        (lambda: RandomizedKM(halve, [[0], [2]]), "without a gap"),
    ],
)
def test_randomized_km_refuses(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_randomized_km_measures_the_move_against_the_first_or_against_x():
    towards_two, towards_zero = RandomizedKM(halve, [1]), RandomizedKM(lambda x: x / 2, [1])
    for method, start, expected in (
        (towards_two, 102, 0.5 / 3),
        (towards_two, 4, 0.5 / 1),
        (towards_zero, 100, 1.5 / 50),
    ):
        state = method.run(method.start([start]), [])
        assert method.residual(state, np.array([3.0])) == pytest.approx(expected)
    report = towards_two.assess(towards_two.start([3]), lambda x, p: (x[0], 1.0))
    assert (report.x, report.objective, report.error) == ([3], 3, 0.5)


def test_a_randomized_km_checkpoint_belongs_to_its_operator(tmp_path):
    solve(RandomizedKM(halve, [1]), max_passes=1, checkpoint=tmp_path / "run", warn=False)
    with pytest.raises(InputError, match="operator"):
        solve(RandomizedKM(lambda x: x / 3, [1]), checkpoint=tmp_path / "run", resume=True)


@pytest.mark.parametrize(("objective", "gap", "error"), [(0.3, 0.1, 0.5), (1.0, 1.0, np.inf), (1.0, 2.0, np.inf)])
def test_a_gap_is_relative_to_the_lower_bound(objective, gap, error):
    report = Report.certified(B, objective, gap)
    assert report.x is B
    assert (report.objective, report.error, report.gap) == pytest.approx((objective, error, gap))
    assert report.test == "duality gap"


@pytest.mark.parametrize("kind", [DAPD, PGExtra])
def test_a_checkpoint_belongs_to_its_graph(kind, tmp_path):
    solve(kind(BATCHES, RING), max_passes=1, checkpoint=tmp_path / "run", warn=False)
    with pytest.raises(InputError, match="graph"):
        solve(kind(BATCHES, nx.path_graph(3)), checkpoint=tmp_path / "run", resume=True)


def test_only_the_first_message_of_a_free_agent_must_arrive(monkeypatch):
    network, sent = simulate(BATCHES, RING, mode="free"), set()
    send = network.transport.send

    def spy(to, message, *, needed):
        sent.add((message.stamp > 0, needed))
        send(to, message, needed=needed)

    monkeypatch.setattr(network.transport, "send", spy)
    solve(network, max_passes=3, warn=False)
    assert sent == {(False, True), (True, False)}


@pytest.mark.parametrize("method", [MinibatchSPDFP2O(BATCHES), DistributedSPDFP2O(BATCHES, RING)])
def test_a_block_method_starts_where_it_is_told(method):
    rng = np.random.default_rng(0)
    x, v, y = (rng.normal(size=(rows, 3)) for rows in (3, method.n_duals, 3))
    state = method.start(x, v, y)
    assert (state.x.tolist(), state.v.tolist(), state.y.tolist()) == (x.tolist(), v.tolist(), y.tolist())


def test_a_certificate_is_given_the_point_and_the_multiplier():
    method = PDFP2O(Problem(STIFF, h=L1(1.0), D=2 * np.eye(3)), 0.25, 0.125)
    report = method.assess(method.start(B, [0.2, 0, 0]), lambda x, p: (x[0], p[0]))
    assert report.x.tolist() == B.tolist()
    assert (report.objective, report.gap) == pytest.approx((3, 0.1))


@pytest.mark.parametrize(
    ("f", "relaxation", "gamma"), [(STIFF, None, 1 / 16), (STIFF, 1.9, 1.99 * 0.1 / 4), (None, None, 1), (None, 1.9, 1)]
)
def test_auto_starts_from_a_step_that_its_relaxation_allows(f, relaxation, gamma):
    method = PDFP2O(Problem(f, h=L1(1.0), D=3 * np.eye(3)), "auto", relaxation=relaxation)
    assert (method.gamma, method.lam) == pytest.approx((gamma, 1 / 9))
    assert method.relaxation_given == (relaxation is not None)


def test_no_other_word_means_auto():
    with pytest.raises(InputError, match="gamma"):
        PDFP2O(Problem(STIFF, h=L1(1.0)), "best")


def test_steps_that_nothing_limits_are_one():
    method = PDFP2O(Problem(None, h=L1(1.0), D=np.zeros((1, 3))))
    assert (method.gamma, method.lam) == (1, 1)


def test_the_dual_prox_of_a_baseline_takes_the_dual_step():
    """A norm's conjugate is an indicator, whose prox would not notice. That of ½‖·‖² is itself."""
    method = CondatVu(Problem(STIFF, h=SquaredL2(1.0)), 0.125, 0.5)
    assert method.step(method.start(B)).p == pytest.approx(4 * B / (1 + 4))


def test_pg_extra_begins_with_the_full_mixing_matrix():
    method, x = PGExtra(FiniteSum([STIFF] * 3), RING, 0.1), np.diag(B)
    assert method.step(method.start(x)).x == pytest.approx(x.mean(axis=0) - 0.1 * (4 * x - 2 * B))


def test_a_report_says_how_far_a_constraint_in_h_is_missed():
    method = PDFP2O(Problem(STIFF, h=Box(-1, 4), D=2 * np.eye(3)))
    assert method.assess(method.start(B)).infeasibility == pytest.approx(2)


def test_randomized_km_has_no_objective_and_forgives_rounding():
    method = RandomizedKM(lambda x: np.nextafter(x, np.inf), [1])
    report = method.assess(method.start([1.0]))
    assert (np.isnan(report.objective), report.error) == (True, 0)


def test_only_a_relaxation_of_one_is_the_plain_step():
    assert Steps(1, 1, 2).relax(B, 2 * B).tolist() == (3 * B).tolist()


def test_rescaling_is_advised_unless_it_has_been_done():
    assert ["rescale" in CondatVu(problem).advice() for problem in (THREE, THREE.rescaled())] == [True, False]


EDGES = [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    ("kind", "probabilities", "marginals", "ticks"),
    [
        ("agent", None, [1 / 3] * 3, 3),
        ("agent", [0.5, 0.25, 0.25 + 1e-7], [0.5, 0.25, 0.25 + 1e-7], 3),
        ("edge", None, [0.5, 1, 0.5], 2),
        ("edge", [0.25, 0.75], [0.25, 1, 0.75], 2),
        ("coins", 1, [1] * 3, 1),
    ],
)
def test_activation_marginals_and_ticks_in_a_pass(kind, probabilities, marginals, ticks):
    activation = Activation(3, kind, probabilities, EDGES)
    assert activation.marginals == pytest.approx(marginals)
    assert len(activation.draw(np.random.default_rng(0))) == ticks


def test_coins_are_fair_by_default_and_an_edge_may_never_wake():
    assert Activation(3, "coins", None).marginals.tolist() == [0.5] * 3
    assert Activation(3, "edge", [0.5, 0.5, 0], [*EDGES, (0, 2)]).marginals.tolist() == [0.5, 1, 0.5]


@pytest.mark.parametrize(
    ("kind", "probabilities", "message"),
    [
        ("edge", None, "activation"),
        ("agent", [0.5, 0.5], "probabilities"),
        ("coins", [0.5, -0.1, 0.5], r"\[0, 1\]"),
        ("coins", [0.5, 1.1, 0.5], r"\[0, 1\]"),
        ("agent", [0.5, 0.5, 0], "block 2"),
        ("agent", [0.5, 0.3, 0.3], "sum to 1"),
    ],
)
def test_activation_refuses(kind, probabilities, message):
    with pytest.raises(InputError, match=message):
        Activation(3, kind, probabilities)
