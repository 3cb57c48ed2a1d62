import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from paper_repro import DASPDFP2O, PDFP2O, SMSPDFP2O, SPDFP2O, FiniteSum, InputError, Problem, RandomizedKM, solve
from paper_repro import baselines as B
from paper_repro.functions import L1, LeastSquares
from paper_repro.network import simulate
from paper_repro.operators import Difference

pytestmark = pytest.mark.filterwarnings("ignore::paper_repro.ConvergenceWarning")
A, b = np.vander(np.arange(9) / 4 - 1, 3), np.arange(9.0) % 4
path = nx.path_graph(3)


def terms(b=b, tau=0.1, N=3):
    return FiniteSum([LeastSquares(A[n::N], b[n::N]) for n in range(N)], [L1(tau)] * N)


problem = Problem(LeastSquares(A, b), L1(0.1), L1(0.2), Difference(3))
METHODS = {
    "pdfp2o": lambda: PDFP2O(problem),
    "spdfp2o": lambda: SPDFP2O(problem, relaxation=0.7),
    "auto": lambda: SPDFP2O(problem, "auto"),
    "auto-pdfp2o": lambda: PDFP2O(problem, "auto"),
    "smspdfp2o": lambda: SMSPDFP2O(terms()),
    "daspdfp2o": lambda: DASPDFP2O(terms(), path, activation="coins"),
    "km": lambda: RandomizedKM(lambda x: 1 - 0.9 * x[::-1], [1, 1]),
    "fista": lambda: B.FISTA(terms().pooled),
    "saga": lambda: B.SAGA(terms()),
    "nids": lambda: B.NIDS(terms(), path),
    "agents": lambda: simulate(terms(), path),
    "averaging agents": lambda: simulate(terms(), algorithm="minibatch"),
}


@pytest.mark.parametrize("name", METHODS)
def test_resuming_gives_the_uninterrupted_run(name, tmp_path):
    straight = solve(METHODS[name](), tol=1e-9)
    solve(METHODS[name](), tol=1e-9, max_passes=25, checkpoint=tmp_path / "run")
    resumed = solve(METHODS[name](), tol=1e-9, checkpoint=tmp_path / "run", resume=True)
    assert straight.n_passes > 25
    assert resumed.x.tolist() == straight.x.tolist()
    assert resumed.history["error"].tolist() == straight.history["error"].tolist()


@pytest.mark.parametrize("name", ["spdfp2o", "daspdfp2o", "agents", "auto", "auto-pdfp2o"])
def test_version_1_files_still_resume(name, tmp_path):
    saved = shutil.copy(Path(__file__).parent / "stored" / f"checkpoint-v1-{name}.npz", tmp_path)
    resumed = solve(METHODS[name](), max_passes=40, checkpoint=saved, resume=True)
    np.testing.assert_allclose(resumed.x, solve(METHODS[name](), max_passes=40).x, rtol=1e-10)


@pytest.mark.parametrize(
    ("method", "seed", "message"),
    [
        (DASPDFP2O(terms(b + (b == 0) * 1e-6), path), 0, "different data in f"),
        (DASPDFP2O(terms(tau=0.2), path), 0, "different g"),
        (DASPDFP2O(terms(N=4), nx.path_graph(4)), 0, r"different number of blocks \(3 there, 4 here\)"),
        (DASPDFP2O(terms(), nx.cycle_graph(3)), 0, "different graph"),
        (DASPDFP2O(terms(), path, gamma=0.01), 0, "different gamma"),
        (DASPDFP2O(terms(), path), 1, "different seed"),
        (SMSPDFP2O(terms()), 0, "different method"),
    ],
)
def test_another_run_is_refused_by_name_and_the_file_kept(method, seed, message, tmp_path):
    solve(DASPDFP2O(terms(), path), max_passes=3, checkpoint=tmp_path / "run")
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(InputError, match=message):
        solve(method, seed=seed, checkpoint=tmp_path / "run", resume=True)
    with pytest.raises(InputError, match="already exists"):
        solve(method, checkpoint=tmp_path / "run")
    assert (tmp_path / "run").read_bytes() == before


def test_damaged_foreign_and_future_files(tmp_path):
    file = tmp_path / "run.npz"

    def refused(message):
        with pytest.raises(InputError, match=message):
            solve(SPDFP2O(problem), checkpoint=file, resume=True)

    refused("No such file")
    solve(SPDFP2O(problem), checkpoint=file)
    file.write_bytes(file.read_bytes()[:-200])
    refused("damaged")
    np.savez(file, header=np.array([{}], dtype=object))
    refused("not a checkpoint")
    np.savez(
        file, header=np.frombuffer(json.dumps({"format": "paper-repro checkpoint", "version": 2}).encode(), np.uint8)
    )
    refused("format version 2")


def test_the_command_names_the_flag_that_differs(cli, tmp_path):
    (tmp_path / "data").write_text("1 1:1 2:1\n-1 1:-1\n1 2:-1\n-1 1:0.5 2:2\n", encoding="utf-8")
    command = ["fit", tmp_path / "data", "--tau", 0.01, "--algorithm", "smspdfp2o", "--checkpoint", tmp_path / "run"]
    assert cli(*command, "--max-passes", 3).exit_code == 1
    assert "different tau (0.01 there, 0.02 here)" in cli(*command, "--resume", "--tau", 0.02).stderr
    assert "different --algorithm" in cli(*command, "--resume", "--algorithm", "minibatch").stderr
    assert cli(*command, "--resume").exit_code == 0
    (tmp_path / "data").write_text("1 1:1 2:1\n-1 1:-1\n1 2:-1\n-1 1:0.5 2:3\n", encoding="utf-8")
    assert "different data" in cli(*command, "--resume").stderr


@pytest.mark.parametrize("name", ["spdfp2o", "agents"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda header, arrays: header.pop("settings"),
        lambda header, arrays: header["progress"].pop("rng"),
        lambda header, arrays: header["progress"].update(rows=[]),
        lambda header, arrays: header["progress"].update(passes="many"),
        lambda header, arrays: arrays.pop("y"),
        lambda header, arrays: arrays.update(v=arrays["v"][:1]),
    ],
)
def test_a_checkpoint_with_a_part_missing_is_called_damaged(name, damage, tmp_path):
    with np.load(Path(__file__).parent / "stored" / f"checkpoint-v1-{name}.npz") as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").tobytes())
    damage(header, arrays)
    np.savez(tmp_path / "run.npz", header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    with pytest.raises(InputError, match="is damaged"):
        solve(METHODS[name](), checkpoint=tmp_path / "run.npz", resume=True)
