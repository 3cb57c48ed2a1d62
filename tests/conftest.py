import csv
import os
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded", max_examples=60, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=1500)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))
threadpool_limits(1)

QUICK = re.compile(
    "test_(checkpoint|contract|driver|fit|inputs|kernels|layers|ledger|libsvm|metrics|models|never_misled|operators|portability"
    "|smooth|tables)"
)


def pytest_make_parametrize_id(val, argname):
    # Workers must agree on the tests' names, and the bytes of an archive hold the time at which it was made.
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if QUICK.fullmatch(item.path.stem):
            item.add_marker(pytest.mark.quick)


@pytest.fixture(scope="session")
def data_dir():
    folder = Path(os.environ.get("PAPER_REPRO_DATA", "missing"))
    if not (folder / "optima.csv").exists():
        pytest.skip("set PAPER_REPRO_DATA to a folder with the public data sets and optima.csv")
    return folder.resolve()


@pytest.fixture(scope="session")
def optima(data_dir):
    with open(data_dir / "optima.csv", encoding="utf-8") as file:
        return {(row["dataset"], float(row["tau_ratio"])): float(row["optimum"]) for row in csv.DictReader(file)}


@pytest.fixture
def cli():
    from typer.testing import CliRunner

    from paper_repro.cli import app

    return lambda *args: CliRunner().invoke(app, [str(arg) for arg in args], catch_exceptions=False)


@pytest.fixture
def write(tmp_path):
    def write(content, name="data"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write
