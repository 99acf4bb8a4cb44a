"""Finds the program that the package carries, and runs it as the ``ringopt`` command."""

import os
import signal
import sys

from ringopt._errors import WorkerError


def program() -> str:
    """Return the path of the Go build."""
    path = os.path.join(os.path.dirname(os.path.abspath(__file__)), "bin", "ringopt")
    if not os.access(path, os.X_OK):
        raise WorkerError(f"{path} is missing or cannot be run; install the package with pip, which builds it")
    return path


def main() -> None:
    """Replace this process with the command."""
    # Python ignores these, and the command would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    path = program()
    os.execv(path, [path, *sys.argv[1:]])
