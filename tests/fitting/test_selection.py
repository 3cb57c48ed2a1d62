import json

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.dummy import DummyClassifier
from sklearn.impute import SimpleImputer
from sklearn.model_selection import StratifiedKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from paper_repro.learn import L1LogisticRegression

rng = np.random.default_rng(0)
A = rng.normal(size=(120, 4)) * [1, 30, 1, 2] + [0, 500, 0, 3]
y = (A[:, 0] + (A[:, 1] - 500) / 30 + rng.logistic(size=120) > 0.7).astype(int)
GAPPY = np.where(rng.random(A.shape) < [0.3, 0.2, 0, 0], np.nan, A)
FLAGS = ["--standardize", "--intercept", "--missing", "mean", "--tol", 1e-10]


@pytest.fixture
def file(write):
    return write(pd.DataFrame(GAPPY, columns=list("abcd")).assign(y=y).to_csv(index=False), "data.csv")


def test_held_out_scores_are_a_pipelines_that_fills_and_scales_within_each_fold(cli, file):
    found = json.loads(cli("fit", file, *FLAGS, "--cv", 4, "--seed", 7, "--json").stdout)
    folds, names = StratifiedKFold(4, shuffle=True, random_state=7), ("accuracy", "roc_auc", "neg_log_loss")

    def theirs(model):
        scores = cross_validate(
            make_pipeline(SimpleImputer(), StandardScaler(), model), GAPPY, y, cv=folds, scoring=names
        )
        return [abs(scores[f"test_{name}"].mean()) for name in names]

    ours, measures = found["cross_validation"], ("accuracy", "auc", "log_loss")
    assert [ours[m] for m in measures] == pytest.approx(theirs(L1LogisticRegression(found["tau"], tol=1e-10)), rel=1e-5)
    assert [ours["baseline"][m] for m in measures] == pytest.approx(theirs(DummyClassifier()))
    for factor in (0.5, 2):
        assert theirs(L1LogisticRegression(factor * found["tau"]))[2] > ours["log_loss"]
    refit = json.loads(cli("fit", file, *FLAGS, "--tau", found["tau"], "--json").stdout)
    assert (refit["objective"], refit["cross_validation"]) == (pytest.approx(found["objective"]), None)


def test_with_no_tau_it_cross_validates_prints_the_baseline_and_plots(cli, file, tmp_path):
    result = cli("fit", file, *FLAGS, "--plot", tmp_path / "fit.svg")
    for text in ("5-fold", "Held out   accuracy", "AUC 0.500", "majority class"):
        assert text in " ".join(result.stdout.split("\n" + " " * 11))
    assert all(
        word in (tmp_path / "fit.svg").read_text(encoding="utf-8") for word in ("held-out log-loss", "coefficient")
    )


def test_predict_reports_the_same_measures(cli, file, tmp_path):
    cli("fit", file, *FLAGS, "--out", tmp_path / "model")
    found = json.loads(cli("predict", tmp_path / "model", file, "--json").stdout)
    p = np.array(found["probabilities"])
    expected = metrics.accuracy_score(y, p > 0.5), metrics.roc_auc_score(y, p), metrics.log_loss(y, p)
    assert (found["accuracy"], found["auc"], found["log_loss"]) == pytest.approx(expected)
    assert found["baseline"]["accuracy"] == pytest.approx(max(y.mean(), 1 - y.mean()))


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--cv", 1], "--cv must be"), (["--cv", 3, "--tau", 1], "at most one"), (["--cv", 70], "70 rows of each class")],
)
def test_bad_folds(cli, file, flags, message):
    result = cli("fit", file, *FLAGS, *flags)
    assert result.exit_code == 2
    assert message in result.stderr
