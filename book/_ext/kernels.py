"""A Sphinx extension that runs the pages, two at a time, and leaves their outputs in MyST-NB's cache.

Sphinx's own parallel reading is no way to do that, because sphinx-proof does not support it.
"""

import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import zmq
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from jupyter_client import AsyncKernelManager
from myst_nb.core.read import is_myst_markdown_notebook, read_myst_markdown_notebook
from nbclient import NotebookClient
from sphinx.util.logging import getLogger

_LONGEST_SOCKET_PATH = 100
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Kernel(AsyncKernelManager):
    """The interpreter that builds the book, reached through a private folder where the platform allows it."""

    def __init__(self, **options):
        super().__init__(**options)
        self._folder = tempfile.TemporaryDirectory(prefix="book-")
        socket = os.path.join(self._folder.name, "ipc")
        if os.name == "posix" and zmq.has("ipc") and len(os.fsencode(socket)) < _LONGEST_SOCKET_PATH:
            self.transport, self.ip = "ipc", socket

    def format_kernel_cmd(self, extra_arguments=None):
        # Not the command in the kernel spec "python3", which a user may have pointed at another environment.
        return [
            sys.executable,
            "-m",
            "ipykernel_launcher",
            f"-f={self.connection_file}",
            f"--IPKernelApp.exec_files={Path(__file__).with_name('shell_cells.py')}",
            *(extra_arguments or ()),
        ]


def _run_pages(app, env, names):
    """Always afresh, since a page's output also depends on the package."""
    settings = env.mystnb_config

    def run(path):
        notebook = read_myst_markdown_notebook(path.read_text(encoding="utf-8"))
        # Recorded timings would change the hash by which the cache knows a page.
        client = NotebookClient(
            notebook, kernel_manager_class=Kernel, timeout=settings.execution_timeout, record_timing=False
        )
        try:
            return CacheBundleIn(client.execute(cwd=str(path.parent), env=os.environ | _ONE_THREAD), str(path))
        except Exception as error:
            raise RuntimeError(f"{path.name} failed. {error}") from None

    cache = get_cache(settings.execution_cache_path)
    paths = [Path(env.doc2path(name)) for name in names]
    pages = [path for path in paths if is_myst_markdown_notebook(path.read_text(encoding="utf-8"))]
    with ThreadPoolExecutor(2) as pool:
        for bundle in pool.map(run, pages):
            getLogger(__name__).info(f"Executed {bundle.uri}")
            cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)


def setup(app):
    app.connect("env-before-read-docs", _run_pages)
    return {"parallel_read_safe": True}
