"""The released versions of the extension, built from the project's git history."""

import fcntl
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from .installation import PROJECT, make

COMMITS = {"0.1.0": "9db13505922d52203a217ed3767bc47e833fa7ce"}


def install_release(version: str, root: Path, optimize: str = "-O0") -> None:
    """Installs a released version below `root`. Skips the test if the checkout has no history."""
    source = PROJECT / "build/released" / version
    source.parent.mkdir(parents=True, exist_ok=True)
    # Several test processes may want the same build.
    with source.with_name(f"{version}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not source.exists():
            _unpack(version, source)
        make("install", f"OPTIMIZE={optimize}", "WERROR=0", "UBSAN=0", f"PURE_BUILD=build/pure{optimize}",
             f"DESTDIR={root}", source=source)


def _unpack(version: str, source: Path) -> None:
    archive = shutil.which("git") and subprocess.run(
        ["git", "archive", COMMITS[version]], cwd=PROJECT, capture_output=True).stdout
    if not archive:
        pytest.skip(f"version {version} is built from git's history, which is not here")
    unfinished = source.with_name(f"{version}-{os.getpid()}")
    unfinished.mkdir(parents=True)
    subprocess.run(["tar", "-x", "-C", unfinished], input=archive, check=True)
    unfinished.rename(source)
