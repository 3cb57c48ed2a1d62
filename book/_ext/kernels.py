"""A Sphinx extension that decides how the pages' kernels start."""

import os
import sys
import tempfile
from pathlib import Path

import zmq
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

_LONGEST_SOCKET_PATH = 100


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


def setup(app):
    # MyST-NB builds its own client and passes on no configuration.
    NotebookClient._kernel_manager_class_default.func = lambda client: Kernel
    return {"parallel_read_safe": True}
