import bz2
import gzip
import lzma

import pytest

from paper_repro import InputError
from paper_repro.data import limits
from paper_repro.data.reading import text
from paper_repro.data.reading.edge_list import read_edge_list
from paper_repro.data.reading.options import ReadOptions
from paper_repro.data.reading.reader import read_new, read_training

CLEAN = "+1 1:0.5 3:-2\n-1 2:1e3\n-1\n+1 1:4 2:5\n"
ROWS, SIGNS = [[0.5, 0, -2], [0, 1000, 0], [0, 0, 0], [4, 5, 0]], [1, -1, -1, 1]
FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "tabs and spaces": CLEAN.replace(" ", "\t ").replace("\n", " \n "),
    "comments": ("# a, b; caf\xe9\n" + CLEAN.replace("\n", " # 9:9\n")).encode("latin-1"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n \n"),
    "no final newline": CLEAN.strip(),
    "unsorted": CLEAN.replace("1:0.5 3:-2", "3:-2 1:0.5"),
    "qid": CLEAN.replace("+1", "+1 qid:7").replace("-1", "-1 qid:8"),
    "zero-based": "+1 0:0.5 2:-2\n-1 1:1e3\n-1\n+1 0:4 1:5\n",
    "labels spelt two ways": CLEAN.replace("+1 1:4", "1.0 1:4"),
    "text labels": CLEAN.replace("+1", "yes").replace("-1", "no"),
    "labels 9 and 10": CLEAN.replace("+1", "10").replace("-1", "9"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("block", [3, 2**19])
def test_each_form_gives_the_clean_numbers(write, form, block, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", block)
    data = read_training(write(FORMS[form]))
    assert (data.A.toarray().tolist(), data.y.tolist()) == (ROWS, SIGNS)


def test_new_rows_follow_the_training_files_base_and_width(write):
    one, zero = read_training(write(CLEAN)), read_training(write(FORMS["zero-based"]))
    assert read_new(write("-1 1:7\n"), one.layout, one.classes).A.toarray().tolist() == [[7, 0, 0]]
    assert read_new(write("1:7\n"), zero.layout, zero.classes).A.toarray().tolist() == [[0, 7, 0]]
    with pytest.warns(UserWarning, match="indices above 3"):
        assert read_new(write("1 3:2 9:7\n"), one.layout, one.classes).A.toarray().tolist() == [[0, 0, 2]]
    with pytest.raises(InputError, match=r"line 2: index 0.*--index-base 0"):
        read_new(write("1 1:1\n1 0:1\n"), one.layout, one.classes)
    assert read_training(write(CLEAN), ReadOptions(index_base=0)).A.shape == (4, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (f"{CLEAN}1 {pair}\n", f"line 5: '{pair}' is not index:value")
            for pair in ("2:nan", "2:1e999", "2:1_0", "2:0,5", "2:", "-2:1", "1.5:1", "7")
        ),
        (CLEAN + "1 2:1 2:3\n", "line 5: the index 2 occurs twice"),
        (CLEAN + "1 99999999999:1\n", "line 5: the feature index is 99,999,999,999, above the limit"),
        (CLEAN + "2:1\n", "line 5: the label is missing"),
        (CLEAN + "0 2:1\n", r"3 different labels.*'0' \(line 5\)"),
        ("1 1:1\n1 1:2\n", "one class only"),
        ("1\n-1\n", "no features"),
        ("# nothing\n", "no rows"),
        (b"\x89PNG\0\0\1\2" * 9, "binary data"),
        (FORMS["gzip"][:-9], "cut short"),
        (FORMS["xz"][:-9], "cut short"),
    ],
)
def test_bad_files(write, content, message):
    with pytest.raises(InputError, match=message):
        read_training(write(content))


def test_limits_on_lines_and_on_unpacking(write, monkeypatch):
    monkeypatch.setattr(limits, "LINE_CHARACTERS", 10**6)
    with pytest.raises(InputError, match="line 2: longer than the limit of 1,000,000"):
        read_training(write("1 1:1\n" + " " * 2 * 10**6))
    monkeypatch.setattr(text, "_MEASURE_AFTER", 1000)
    monkeypatch.setattr(limits, "LINES", 10**6)
    with pytest.raises(InputError, match="more lines than the limit"):
        read_training(write(gzip.compress(b"\n" * 2 * 10**6)))
    monkeypatch.setattr(limits, "EXPANSION_FROM", 10**6)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1,000,000"):
        read_training(write(bz2.compress((b" " * 999 + b"\n") * 3000)))


@pytest.mark.parametrize(
    "content", ["10 2\n2 7\n", "\ufeffsource,target\r\n10, 2 # a\r\n\r\n2,7", "10\t2\n2 7 {}\n7 2\n"]
)
def test_edge_lists(write, content):
    assert sorted(map(sorted, read_edge_list(write(content)).edges)) == [[0, 1], [0, 2]]


@pytest.mark.parametrize(
    ("content", "message"), [("a b\nb c 0.5\n", "line 2: an edge is two"), ("a a\n", "line 1: a self-loop")]
)
def test_bad_edge_lists(write, content, message):
    with pytest.raises(InputError, match=message):
        read_edge_list(write(content))
