import hashlib
import http.server
import threading

import pytest

from paper_repro import InputError
from paper_repro.data import datasets
from paper_repro.data.datasets import Remote, load_dataset
from paper_repro.learn.logistic import tau_max

BODY = b"1 1:2\n2 2:3\n2 1:1 2:1\n"


@pytest.fixture
def server(monkeypatch):
    """Serves ``server.body`` on the loopback interface, announcing ``server.length``."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            self.send_response(200)
            self.send_header("Content-Length", self.server.length)
            self.end_headers()
            self.wfile.write(self.server.body)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.body, httpd.length, httpd.requests = BODY, len(BODY), 0
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr(datasets, "LIBSVM_URL", f"http://127.0.0.1:{httpd.server_port}/")
        monkeypatch.setitem(datasets.PUBLIC, "tiny", Remote("binary/tiny", hashlib.sha256(BODY).hexdigest(), (3, 2), 1))
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()


def test_a_download_happens_only_on_request_and_once(server, tmp_path):
    with pytest.raises(InputError, match=r"is missing. Get it from http.*binary/tiny.*--download"):
        load_dataset("tiny", tmp_path)
    for _ in range(2):
        data = load_dataset("tiny", tmp_path, download=True)
    assert (data.A.toarray().tolist(), data.y.tolist()) == ([[2, 0], [0, 3], [1, 1]], [-1, 1, 1])
    assert server.requests == 1


@pytest.mark.parametrize("length", [12, len(BODY)], ids=["short file", "dropped connection"])
def test_a_truncated_download_is_discarded(server, tmp_path, length):
    server.body, server.length = BODY[:12], length
    with pytest.raises(InputError, match=r"checksum|cannot download"):
        load_dataset("tiny", tmp_path, download=True)
    assert not list(tmp_path.iterdir())


def test_a_damaged_local_copy_is_refused_or_replaced(server, tmp_path):
    (tmp_path / "tiny").write_bytes(BODY[:12])
    with pytest.raises(InputError, match="does not match its checksum"):
        load_dataset("tiny", tmp_path)
    assert load_dataset("tiny", tmp_path, download=True).A.shape == (3, 2)


@pytest.mark.parametrize("name", datasets.PUBLIC)
def test_public_sets_have_the_recorded_tau_max(data_dir, name):
    rows = [
        line.split(",")
        for line in (data_dir / "optima.csv").read_text(encoding="utf-8").splitlines()
        if line.startswith(name)
    ]
    data = load_dataset(name, data_dir)
    assert tau_max(data.A, data.y) == pytest.approx(float(rows[0][2]) / float(rows[0][1]))
