"""Each baseline's iterates against its recursion, written out again in NumPy. A right limit would hide a lost
momentum or a missing extrapolation, and with them an unfair comparison."""

import networkx as nx
import numpy as np
import pytest

from paper_repro import PDFP2O, FiniteSum, Problem
from paper_repro import baselines as B
from paper_repro.functions import L1, LeastSquares

rng = np.random.default_rng(0)
A, b, D, X0 = rng.normal(size=(12, 3)), 3 * rng.normal(size=12), rng.normal(size=(2, 3)), rng.normal(size=3)
N, TAU, MU, ORDER = 4, 0.3, 0.8, [2, 0, 0, 3, 1, 2, 3, 3, 1, 0]
whole = Problem(LeastSquares(A, b), L1(TAU), L1(MU), D)
batches = FiniteSum([LeastSquares(A[n::N], b[n::N]) for n in range(N)], [L1(TAU)] * N)
graph = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 1)])


def gradient(x, n=None):
    rows = slice(None) if n is None else slice(n, None, N)
    return A[rows].T @ (A[rows] @ x - b[rows])


def shrink(x, step):
    return np.sign(x) * np.maximum(np.abs(x) - step * TAU, 0)


def iterates(method, count):
    states = [method.start(X0)]
    for _ in range(count):
        states.append(method.step(states[-1]))
    return states[1:]


def after_the_order(method):
    """All at once, in two calls and tick by tick."""
    ticks, start = [[n] for n in ORDER], method.start(X0)
    single = start
    for n in ORDER:
        single = method.step(single, n)
    assert np.array_equal(start.x, np.broadcast_to(X0, start.x.shape))
    return method.run(start, ticks), method.run(method.run(start, ticks[:4]), ticks[4:]), single


@pytest.mark.parametrize("restart", [False, True, None])
def test_fista(restart):
    method = B.FISTA(Problem(whole.f, whole.g), **({} if restart is None else {"restart": restart}))
    x, z, t, gamma, restarts = X0, X0, 1, 1 / np.linalg.norm(A, 2) ** 2, 0
    for state in iterates(method, 14):
        new, t_new = shrink(z - gamma * gradient(z), gamma), (1 + np.sqrt(1 + 4 * t * t)) / 2
        if restart is not False and np.dot(z - new, new - x) > 0:
            z, t, restarts = new, 1, restarts + 1
        else:
            z, t = new + (t - 1) / t_new * (new - x), t_new
        x = new
        np.testing.assert_allclose(state.x, x, rtol=1e-11)
    assert bool(restarts) == (restart is not False)


@pytest.mark.parametrize("kind", [B.CondatVu, B.PD3O, B.PDFP])
def test_primal_dual_methods(kind):
    gamma, lam = 0.03, 0.05
    p, x, bar = np.zeros(2), X0, X0
    for state in iterates(method := kind(whole, gamma, lam), 8):
        p = np.clip(p + lam / gamma * D @ bar, -MU, MU)
        new = shrink(x - gamma * gradient(x) - gamma * D.T @ p, gamma)
        bar = {
            B.CondatVu: 2 * new - x,
            B.PD3O: 2 * new - x + gamma * gradient(x) - gamma * gradient(new),
            B.PDFP: shrink(new - gamma * gradient(new) - gamma * D.T @ p, gamma),
        }[kind]
        x = new
        np.testing.assert_allclose(np.append(method.point(state), method.multiplier(state)), np.append(x, p))


def test_pdfp_without_g_is_pdfp2o():
    problem = Problem(whole.f, h=whole.h, D=D)
    theirs = B.PDFP(problem)
    ours, (first, *rest) = PDFP2O(problem, theirs.gamma, theirs.lam), iterates(theirs, 6)
    state = ours.start(first.x, first.p * ours.gamma / ours.lam)
    for other in rest:
        np.testing.assert_allclose((state := ours.step(state)).x, other.x)


def test_saga():
    gamma, x = 0.01, X0
    table = [gradient(x, n) for n in range(N)]
    for n in ORDER:
        fresh = gradient(x, n)
        x = shrink(x - gamma * (fresh - table[n] + np.mean(table, axis=0)), gamma)
        table[n] = fresh
    for state in after_the_order(B.SAGA(batches, gamma)):
        np.testing.assert_allclose(state.x, x)
        assert state.k == len(ORDER)


def test_proximal_sgd():
    x = X0
    for k, n in enumerate(ORDER):
        step = 0.02 / np.sqrt(1 + k / N)
        x = shrink(x - step * gradient(x, n), step)
    for state in after_the_order(B.ProximalSGD(batches, 0.02)):
        np.testing.assert_allclose(state.x, x)


def test_smpd():
    t, rho, p, x = 0.02, 0.06, np.zeros((N, 3)), np.tile(X0, (N, 1))
    for n in ORDER:
        p_bar, x_bar = p.mean(axis=0), x.mean(axis=0)
        argument = (1 - 2 * t / rho) * x[n] - t * gradient(x[n], n) - t * p[n] + 2 * t * (x_bar / rho + p_bar)
        p[n], x[n] = p[n] - p_bar + (x[n] - x_bar) / rho, shrink(argument, t)
    for state in after_the_order(B.SMPD(batches, t, t / rho)):
        np.testing.assert_allclose(np.vstack([state.x, state.p]), np.vstack([x, p]), atol=1e-12)


def test_dapd():
    gamma, lam, x = 0.02, 0.3, np.tile(X0, (N, 1))
    t = 2 * gamma  # the least degree is 2
    rho, p = t / lam, np.zeros((N, N, 3))
    for n in ORDER:
        others, step = list(graph[n]), t / graph.degree[n]
        argument = (1 - t / rho) * x[n] - step * gradient(x[n], n) + step * sum(x[m] / rho + p[m, n] for m in others)
        for m in others:
            p[n, m] = (p[n, m] - p[m, n]) / 2 + (x[n] - x[m]) / (2 * rho)
        x[n] = shrink(argument, step)
    for state in after_the_order(B.DAPD(batches, graph, gamma, lam)):
        np.testing.assert_allclose(state.x, x)


@pytest.mark.parametrize("kind", [B.PGExtra, B.NIDS, B.DistributedProximalGradient])
def test_methods_with_a_mixing_matrix(kind):
    W = np.array([[2, 1, 1, 0], [1, 1, 1, 1], [1, 1, 1, 1], [0, 1, 1, 2]]) / 4  # Metropolis weights
    lazy, alpha, x = (np.eye(N) + W) / 2, 0.02, np.tile(X0, (N, 1))
    before = slopes_before = z = None
    for k, state in enumerate(iterates(method := kind(batches, graph, alpha), 6)):
        slopes, step = np.array([gradient(x[n], n) for n in range(N)]), alpha
        if kind is B.DistributedProximalGradient:
            step = alpha / np.sqrt(1 + k)
            z = W @ x - step * slopes
        elif k == 0:
            z = (W @ x if kind is B.PGExtra else x) - alpha * slopes
        elif kind is B.PGExtra:
            z = z - x + lazy @ (2 * x - before) - alpha * (slopes - slopes_before)
        else:
            z = z - x + lazy @ (2 * x - before - alpha * (slopes - slopes_before))
        before, slopes_before, x = x, slopes, shrink(z, step)
        np.testing.assert_allclose(state.x, x)
        np.testing.assert_allclose(method.subgradients(state)[0], (z - x) / step)
