"""Small files on which a plausible answer would be to another question."""

import json

import numpy as np
import pytest

from paper_repro.data.reading.options import ReadOptions
from paper_repro.data.reading.reader import read_training

X = np.random.default_rng(0).normal(size=40).round(2)
Y = (np.arange(40) >= 20).astype(int)


def rows(header, *columns, sep=","):
    return "\n".join([header] * bool(header) + [sep.join(map(str, row)) for row in zip(*columns, strict=True)]) + "\n"


@pytest.fixture
def fit(cli, write, tmp_path):
    def fit(text, *flags):
        result = cli("fit", write(text, "train"), "--tau-ratio", 0.05, "--json", "--out", tmp_path / "model", *flags)
        return json.loads(result.stdout) if result.exit_code == 0 else None, result.stderr

    return fit


@pytest.fixture
def predict(cli, write, tmp_path):
    def predict(text, *flags):
        result = cli("predict", tmp_path / "model", write(text, "test"), "--json", *flags)
        return json.loads(result.stdout) if result.exit_code == 0 else None, result.stderr

    return predict


@pytest.mark.parametrize(
    ("name", "values", "named"),
    [
        ("rownames", range(1, 41), True),
        ("k", np.random.default_rng(0).permutation(40), True),
        ("PatientID", np.random.default_rng(0).integers(10**6, size=40), True),
        ("when", np.arange(40) ** 2, True),
        ("weight", np.random.default_rng(0).integers(40, 400, 40), False),
        ("grid", np.arange(40) % 5, False),
    ],
)
def test_a_column_that_numbers_the_rows_is_named(fit, name, values, named):
    assert (f"--ignore {name}" in fit(rows(f"{name},x,y", values, X, Y))[1]) == named


@pytest.mark.parametrize("n", [40, 900], ids=["in the sample", "far down"])
def test_a_slip_in_the_outcome_does_not_make_another_column_the_label(fit, n):
    outcome = ["ill" if i % 3 else "well" for i in range(n - 1)] + ["wel"]
    found, message = fit(rows("x,smoker,state", np.resize(X, n), np.resize(["n", "j"], n), outcome))
    assert found is None
    assert all(text in message for text in ("'state'", "'wel'", "--label"))


def test_a_column_that_only_starts_with_few_values_is_no_candidate(fit):
    found, _ = fit(rows("season,x,move", np.repeat([7, 8, 9], 300), np.resize(X, 900), np.resize(["up", "down"], 900)))
    assert "labels in 'move'" in found["input"]


def test_a_likelier_outcome_with_three_classes_is_pointed_out(fit):
    text = rows("x,sex,species", X, np.resize(["f", "m"], 40), np.resize(["a", "b", "c"], 40))
    assert "if they are in 'species'" in fit(text)[1]
    assert fit(text, "--positive", "b")[0]["classes"] == ["not b", "b"]


def test_the_positive_class_can_be_chosen(fit, predict):
    text = rows("x,group", X, np.where(X > 0.2, "case", "control"))
    default, chosen = fit(text)[0], fit(text, "--positive", "Case")[0]
    assert (default["classes"], chosen["classes"]) == (["case", "control"], ["control", "case"])
    assert chosen["largest"][0]["value"] == pytest.approx(-default["largest"][0]["value"])
    assert "has no such label" in fit(text, "--positive", "cases", "--label", "group")[1]
    labels = np.digitize(X, [-0.5, 0.5])
    against_rest = fit(rows("x,y", X, labels), "--positive", 2, "--intercept")[0]
    assert predict(rows("x,y", X, labels))[0]["accuracy"] > 0.9
    assert against_rest["objective"] == pytest.approx(
        fit(rows("x,y", X, 1 * (labels == 2)), "--intercept")[0]["objective"]
    )


@pytest.mark.parametrize("header", [None, True])
def test_rs_row_names(write, header):
    text = rows('"u" "y"', [f'"{i + 1}"' for i in range(40)], X, Y, sep=" ")
    with pytest.warns(UserWarning, match="row names"):
        data = read_training(write(text), ReadOptions(header=header))
    assert (data.A[:, 0].tolist(), data.layout.names) == (X.tolist(), ["u"])


ARFF = """% made up
@RELATION 'a test'

@ATTRIBUTE 'body mass' REAL
@attribute grade {1, 2, 'it\\'s 3'}
@attribute class {'no, never',yes}

@DATA
"""


@pytest.mark.parametrize(
    "data",
    [
        "0.5,1,yes\n% note\n0, 2 ,'no, never'\n-2,'it\\'s 3',yes % another\n?,1,'no, never'\n",
        "{0 0.5,2 yes}\n{1 2}\n{0 -2, 1 'it\\'s 3', 2 yes}\n{0 ?}\n",
    ],
    ids=["dense", "sparse"],
)
def test_arff_as_weka_writes_it(write, data):
    with pytest.warns(UserWarning, match="1 of 4 cells of 'body mass'"):
        found = read_training(write(ARFF + data), ReadOptions(missing="mean"))
    assert found.layout.names == ["body mass", "grade=1", "grade=2", "grade=it's 3"]
    assert found.A.toarray().tolist() == [[0.5, 1, 0, 0], [0, 0, 1, 0], [-2, 0, 0, 1], [-0.5, 1, 0, 0]]
    assert (found.classes, found.y.tolist()) == (("no, never", "yes"), [1, -1, 1, -1])


@pytest.mark.parametrize(
    ("data", "message"), [("1,1,'yes\n", "unmatched"), ("{7 1}\n", "attribute's number"), ("1,1,yes,{2}\n", "weights")]
)
def test_bad_arff(fit, data, message):
    assert message in fit(ARFF + data)[1]


def test_single_quotes_are_quotes_and_apostrophes_are_not(write):
    quoted = read_training(write("'size','town','y'\n'1.5','Ulm, Donau','no'\n'2','Bonn','yes'\n"))
    assert (quoted.layout.names, quoted.classes) == (["size", "town=Bonn", "town=Ulm, Donau"], ("no", "yes"))
    plain = read_training(write("town,y\n's-Hertogenbosch,0\nL'Aquila,1\n'Ulm',1\n"))
    assert plain.layout.names == ["town='s-Hertogenbosch", "town='Ulm'", "town=L'Aquila"]


def test_a_stored_model_with_quotes_in_its_names_still_predicts(fit, predict, tmp_path):
    fit(rows("x,y", X, Y))
    text = (tmp_path / "model").read_text(encoding="utf-8")
    expected = predict("x,y\n1,0\n")[0]["probabilities"]
    (tmp_path / "model").write_text(text.replace('"x"', "\"'x'\"").replace('"y"', "\"'y'\""), encoding="utf-8")
    assert predict("'x','y'\n1,0\n")[0]["probabilities"] == expected


def test_filled_cells_are_counted(fit, predict):
    text = rows("x,b,y", X, [1, 2] + [""] * 38, Y)
    for found, message in (fit(text, "--missing", "mean"), predict(text)):
        assert found["filled"] == {"b": 38}
        assert "38 of 40 cells of 'b'" in message


def test_a_two_level_column_is_one_contrast(fit, predict):
    sex = np.where((np.arange(40) % 7 == 0) == Y, "F", "M")
    found, _ = fit(rows("sex,y", sex, Y), "--label", "y", "--standardize", "--intercept", "--tol", 1e-12)
    coded, _ = fit(rows("male,y", 1 * (sex == "M"), Y), "--label", "y", "--standardize", "--intercept", "--tol", 1e-12)
    assert found["n_nonzero"] == 1
    assert abs(found["largest"][0]["value"]) == pytest.approx(abs(coded["largest"][0]["value"]), rel=1e-5)
    expected = predict("male\n0\n1\n")[0]["probabilities"]
    fit(rows("sex,y", sex, Y), "--label", "y", "--standardize", "--intercept", "--tol", 1e-12)
    assert predict("sex\nF\nM\n")[0]["probabilities"] == pytest.approx(expected, rel=1e-5)


def test_categories_of_dropped_rows_are_not_counted(fit, predict):
    found, _ = fit(rows("x,kind,y", ["", *X[1:]], ["a", *np.resize(["b", "c", "d"], 39)], Y), "--missing", "drop")
    assert found["n_features"] == 4
    assert "never saw 'a'" in predict("x,kind\n1,a\n")[1]


def test_shifted_columns_are_refused(fit, predict):
    fit(rows("", X, X[::-1], Y), "--label", -1)
    found, message = predict(rows("", [71, 72, 73], X[:3], X[3:6]))
    assert (found, "look shifted" in message) == (None, True)
    assert predict(rows("", [71, 72, 73], X[:3], X[3:6]), "--label", 1)[0]["n_samples"] == 3


def test_minus_is_a_category_beside_plus_and_otherwise_the_advice_works(fit):
    found, _ = fit(rows("x,strand,y", X, np.resize(["+", "-"], 40), Y))
    assert (found["n_samples"], found["n_features"]) == (40, 3)
    text = rows("x,grade,y", X, np.resize(["A", "B", "-"], 40), Y)
    assert "--categorical" in fit(text)[1]
    assert fit(text, "--categorical", "grade")[0]["n_features"] == 4


def test_labels_that_end_in_a_full_stop(fit, predict):
    fit(rows("x,y", X, np.where(X > 0, "high", "low")))
    found, message = predict("x,y\n1,high.\n-1,low.\n2,low.\n")
    assert (found["accuracy"], "full stop" in message) == (pytest.approx(2 / 3), True)
