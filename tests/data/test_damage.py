"""A damaged file gives what it really says, or one clear error. What it says is worked out here, naively."""

import csv
import gzip
import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from paper_repro import InputError
from paper_repro.data.reading.options import ReadOptions
from paper_repro.data.reading.reader import read_training
from tests.data.test_tables import FORMS, ROWS, dense

LIBSVM = b"1 1:0.5 3:-2\n0 2:13\n1 1:4 2:5.25\n0 3:7\n1 2:-1\n0 1:2 3:1\n"
TABLE = b"a,b,y\n0.5,-2,1\n13,0,0\n4,5.25,1\n7,1,0\n-1,3,1\n2,1,0\n"
PIECES = [b"", b"", *(bytes([c]) for c in b'0179.,;:-e"# \t\n\rx\0\xff'), b"nan", b"\n\n", b"1e999"]
many = settings(max_examples=10 * settings.default.max_examples)


@st.composite
def damaged(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        content = (
            content[:at] + draw(st.sampled_from(PIECES)) + content[at + draw(st.sampled_from([0, 1, 1, 4, 10**6])) :]
        )
    return content


def read(folder, content, name, **options):
    file = folder.getbasetemp() / name
    file.write_bytes(content)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        try:
            return read_training(file, ReadOptions(**options)), notes
        except InputError as error:
            if name not in str(error):
                raise
            return None, notes


def assert_labels(data, labels):
    def meaning(label):
        try:
            return float(label.replace(",", "."))
        except ValueError:
            return label.strip().casefold()

    assert [meaning(data.classes[int(y > 0)]) for y in data.y] == list(map(meaning, labels))


@many
@given(content=damaged(LIBSVM))
def test_libsvm(tmp_path_factory, content):
    data, _ = read(tmp_path_factory, content, "damaged.svm", format="libsvm")
    if data is not None:
        rows = [row for line in content.splitlines() if (row := line.decode(errors="replace").split("#")[0].split())]
        expected = np.zeros(data.A.shape)
        for i, row in enumerate(rows):
            for index, value in (pair.split(":") for pair in row[1:]):
                expected[i, int(index) - data.layout.index_base] += float(value)
        assert dense(data.A) == expected.tolist()
        assert_labels(data, [row[0] for row in rows])


@many
@given(content=damaged(TABLE))
def test_table(tmp_path_factory, content):
    data, notes = read(tmp_path_factory, content, "damaged.csv", label="y")
    if data is not None:
        lines = content.decode("cp1252").splitlines(keepends=True)
        rows = [row for row in csv.reader(lines, skipinitialspace=True) if "".join(row).strip()]
        assert notes or len(rows) == 1 + len(data.y)  # nothing is skipped without a word
        margin = next(j for j, name in enumerate(rows[-len(data.y) - 1]) if name.strip())  # unnamed row names
        rows, numbers = (
            [row[margin:] for row in rows[-len(data.y) :]],
            [f for f in data.layout.features if f.categories is None],
        )
        for feature in numbers:
            found = np.array(dense(data.A))[:, data.layout.names.index(feature.name)]
            assert found.tolist() == [float(row[feature.position].replace(",", ".").replace(" ", "")) for row in rows]
        assert len(numbers) == len(data.layout.features) or len(rows) <= 3  # three faults cannot turn more into text
        assert_labels(data, [row[data.layout.label.position] for row in rows])


@settings(max_examples=2 * settings.default.max_examples)
@given(content=damaged(gzip.compress(FORMS["clean"].encode(), mtime=0)) | damaged(FORMS["xlsx"]))
def test_containers_with_checksums(tmp_path_factory, content):
    data, _ = read(tmp_path_factory, content, "damaged.bin")
    assert data is None or dense(data.A) == ROWS
