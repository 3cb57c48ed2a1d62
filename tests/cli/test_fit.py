import bz2
import gzip
import json
import lzma

import cvxpy as cp
import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

from paper_repro.learn.solvers import ALGORITHMS

rng = np.random.default_rng(0)
A = rng.normal(size=(40, 4)) * [100, 1, 1, 0.1]
y = np.sign(A[:, 1] + rng.normal(size=40) + 0.5)


@pytest.fixture
def file(tmp_path):
    dump_svmlight_file(A, y, str(tmp_path / "small.svm"), zero_based=False)
    return tmp_path / "small.svm"


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("intercept", [False, True])
def test_the_gap_brackets_cvxpys_minimum(cli, file, algorithm, intercept):
    x, b = cp.Variable(4), cp.Variable() if intercept else 0
    minimum = cp.Problem(cp.Minimize(cp.mean(cp.logistic(-cp.multiply(y, A @ x + b))) + 0.02 * cp.norm1(x))).solve()
    for tol in (1e-1, 1e-6):
        flags = ["--intercept"] * intercept
        out = json.loads(
            cli("fit", file, "--tau", 0.02, "--algorithm", algorithm, "--tol", tol, "--json", *flags).stdout
        )
        assert out["objective"] - out["duality_gap"] - 1e-8 <= minimum <= out["objective"] + 1e-8
        assert out["duality_gap"] <= tol * minimum
    assert (out["converged"], out["n_samples"], out["n_features"]) == (True, 40, 4)
    assert out["n_nonzero"] == np.sum(np.abs(x.value) > 1e-6) < 4


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("name", ["heart_scale", "a9a"])
def test_reference_optima(cli, data_dir, optima, name, algorithm):
    result = cli("fit", data_dir / f"{name}.svm.xz", "--tau-ratio", 0.01, "--algorithm", algorithm, "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout)["objective"] == pytest.approx(optima[name, 0.01], rel=1e-6)


@pytest.mark.parametrize(("suffix", "module"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
def test_compressed_files(cli, file, suffix, module):
    packed = file.with_suffix(suffix)
    packed.write_bytes(module.compress(file.read_bytes()))
    first, second = (json.loads(cli("fit", path, "--tau", 0.02, "--json").stdout) for path in (file, packed))
    assert first["objective"] == second["objective"]


def test_not_converging_exits_1_with_a_warning(cli, file):
    result = cli("fit", file, "--tau", 0.02, "--max-passes", 2, "--json")
    assert (result.exit_code, json.loads(result.stdout)["converged"]) == (1, False)
    assert "did not converge" in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--tau", 1, "--tau-ratio", 1], "at most one of --tau"),
        (["--tau", -1], "tau must be"),
        (["--tau", 1, "--algorithm", "magic"], "choose from"),
        (["--tau", 1, "--algorithm", "minibatch", "--batches", 41], "more than the 40 rows"),
        (["--tau", 1, "--algorithm", "daspdfp2o", "--graph", "blob"], "ring"),
    ],
)
def test_bad_input_exits_2(cli, file, flags, message):
    result = cli("fit", file, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
