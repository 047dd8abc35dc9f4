"""Starts the command `ddschur` that the wheel carries. It lies outside the package, whose import would start MPI."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path


def main() -> None:
    package = find_spec("ddschur")
    assert package and package.origin
    command = str(Path(package.origin).with_name("ddschur"))
    os.execv(command, [command, *sys.argv[1:]])
