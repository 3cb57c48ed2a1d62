"""Run in each page's kernel: a line that starts with ``!`` raises if its command fails, which stops the build."""

from IPython import get_ipython


def _run_or_raise(command):
    import os
    import shlex
    import subprocess

    done = subprocess.run(
        shlex.split(command),
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"{command} exited with {done.returncode}:\n{done.stdout}")
    print(done.stdout, end="")


get_ipython().system = _run_or_raise
