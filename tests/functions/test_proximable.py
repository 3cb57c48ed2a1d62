import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from paper_repro import InputError
from paper_repro import functions as F
from tests.oracle import minimise, twin
from tests.strategies import CATALOGUE, build, rngs, scales, sizes

each_function = pytest.mark.parametrize("kind", CATALOGUE, ids=lambda kind: kind.__name__)
steps = st.sampled_from([1e-3, 0.5, 1.0, 20.0])


@each_function
@given(rngs, sizes, steps, scales)
def test_prox_and_its_complement_are_firmly_nonexpansive(kind, rng, n, step, scale):
    g, (a, b) = build(kind, rng, n), scale * rng.normal(size=(2, n))
    prox = g.prox(a, step) - g.prox(b, step)
    for image in (prox, a - b - prox):
        assert image @ image <= image @ (a - b) + 1e-11 * (1 + scale**2)


@each_function
@given(rngs, sizes, steps, scales)
def test_no_nearby_or_distant_point_beats_the_prox(kind, rng, n, step, scale):
    g, x = build(kind, rng, n), scale * rng.normal(size=n)
    x.flags.writeable = False
    z = g.prox(x, step)
    assert not np.shares_memory(z, x)
    best = step * g(z) + (z - x) @ (z - x) / 2
    assert np.isfinite(best)
    for radius in np.repeat([1e-3, 0.1, 3], 6):
        other = g.nearest(z + radius * rng.normal(size=n))
        assert best <= step * g(other) + (other - x) @ (other - x) / 2 + 1e-9 * (1 + abs(best))


@each_function
@given(rngs, sizes, steps)
def test_prox_attains_equality_in_fenchel_young(kind, rng, n, step):
    g, x = build(kind, rng, n), 2 * rng.normal(size=n)
    z = g.prox(x, step)
    p = (x - z) / step
    assert g(z) + g.conjugate_value(p) == pytest.approx(p @ z, rel=1e-7, abs=1e-7)


@each_function
@given(rngs, sizes, st.integers(-150, 150), st.integers(-12, 12))
def test_it_is_finite_at_its_own_prox_at_any_scale(kind, rng, n, exponent, step_exponent):
    g = build(kind, rng, n)
    assert np.isfinite(g(g.prox(10.0**exponent * rng.normal(size=n), 10.0**step_exponent)))


@pytest.mark.parametrize("inner", [k for k in CATALOGUE if k is not F.Conjugate], ids=lambda kind: kind.__name__)
@given(rngs, sizes, st.integers(-100, 100), st.integers(-6, 15))
def test_so_are_its_conjugate_and_a_distant_translate(inner, rng, n, exponent, shift_exponent):
    g, x = build(inner, rng, n), 10.0**exponent * rng.normal(size=n)
    for derived in (F.Conjugate(g), F.Translated(g, 10.0**shift_exponent * rng.normal(size=n))):
        assert np.isfinite(derived(derived.prox(x, 0.3)))


@each_function
@given(rngs, sizes, scales)
def test_the_dual_share_makes_the_conjugate_finite_and_the_floor_is_one(kind, rng, n, scale):
    g, p = build(kind, rng, n), scale * rng.normal(size=n)
    share = g.dual_share(p)
    assert 0 <= share <= 1
    assert share == 0 or np.isfinite(g.conjugate_value(share * p))
    assert g.floor <= g(g.prox(p, 1e6)) + 1e-9


WITH_TWIN = [kind for kind in CATALOGUE if twin(build(kind, np.random.default_rng(0), 4), cp.Variable(4))]


@pytest.mark.parametrize("kind", WITH_TWIN, ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("seed", range(3))
def test_prox_and_value_match_cvxpy(kind, seed):
    rng, z = np.random.default_rng(seed), cp.Variable(6)
    g, x = build(kind, rng, 6), 2 * rng.normal(size=6)
    distance = F.LeastSquares(np.eye(6), x)
    expected, minimum = minimise([(F.Scaled(g, 0.7), z), (distance, z)], z)
    ours = g.prox(x, 0.7)
    np.testing.assert_allclose(ours, expected, atol=5e-4)
    assert 0.7 * g(ours) + distance(ours) == pytest.approx(minimum, abs=1e-6)


@each_function
@given(rngs, sizes)
def test_a_step_per_entry_is_entrywise_or_refused(kind, rng, n):
    g, x, step = build(kind, rng, n), rng.normal(size=n), 0.1 + rng.random(n)
    if g.separable:
        np.testing.assert_allclose(g.prox(x, step), [g.prox(x, step[i])[i] for i in range(n)], atol=1e-12)
    else:
        with pytest.raises(InputError, match="separable"):
            g.prox(x, step)


def test_closed_forms():
    np.testing.assert_allclose(F.Conjugate(F.L1(2)).prox([3, -1, -5], 0.3), [2, -1, -2])
    np.testing.assert_allclose(F.HalfSpace([3, 4], 5).prox([3, 4]), [0.6, 0.8])
    np.testing.assert_allclose(F.AffineSet([[1, 1], [2, 2]], [1, 2]).prox([3, 0]), [2, -1])
    np.testing.assert_allclose(F.Simplex().prox([1e17, 0]), [1, 0])
    assert F.GroupL21(2, [[2, 0], [1]])([3, -1, 4]) == 12
    assert F.SeparableSum([F.L1(), F.NonNegative()], [1, 2]).prox([3, -1, 4]).tolist() == [2, 0, 4]
    assert F.Box(0, 1)([2]) == np.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: F.L1(-1), "weight must be >= 0"),
        (lambda: F.L1([1, np.nan]), "NaN at index 1"),
        (lambda: F.L1([1, 2]).prox([1, 2, 3]), "length 2"),
        (lambda: F.L1().prox([1], -1), "step must be"),
        (lambda: F.Box(1, 0), "empty"),
        (lambda: F.Box([0, 0], [1, 1, 1]), "shapes disagree"),
        (lambda: F.AffineSet([[1], [1]], [0, 1]), "empty"),
        (lambda: F.HalfSpace([0, 0], 1), "must not be zero"),
        (lambda: F.GroupL21(1, [[0, 1], [1]]).prox([1, 2]), "overlap"),
        (lambda: F.GroupL21([1, 2, 3], [[0, 1], [2]]), "shapes disagree"),
        (lambda: F.GroupL21(1, [[0, 0]]), "twice"),
        (lambda: F.GroupL21(1, [[0, -1]]), "whole numbers from 0"),
        (lambda: F.GroupL21(1, [[0, 5]])([1, 2]), "at least 6"),
        (lambda: F.Poisson([1, -1]), "counts must be >= 0"),
        (lambda: F.TotalVariation((3, 3), channel_axis=2), "channel_axis"),
        (lambda: F.TotalVariation((3, 3)).prox(np.ones((3, 3))), "as h"),
        (lambda: F.TotalVariation((3, 4))(np.ones((4, 3))), r"the shape \(3, 4\)"),
        (lambda: F.Consensus(2).prox([1, 2, 3]), "equal blocks"),
        (lambda: F.Scaled(abs, 2), "ProxFunction"),
        (lambda: F.ProxFunction(sum, lambda x, step: x[:1]).prox([1, 2]), "returned shape"),
        (lambda: F.Conjugate(F.ProxFunction(sum, min))([1]), "not known"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
