"""The test extension `redirect`, which keeps a table's rows where only SQL can find them."""

import fcntl
import tempfile
from pathlib import Path

from harness import Installation
from harness.installation import make

SETTINGS = {"shared_preload_libraries": "redirect,pg_peersync"}


def install_into(installation: Installation) -> None:
    """Builds and installs the extension once, however many test processes share the installation."""
    with (installation.root / "redirect.lock").open("a+") as lock, tempfile.TemporaryDirectory() as objects:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not any(installation.root.rglob("redirect.control")):
            make(f"--file={Path(__file__).with_name('Makefile')}", "install", f"DESTDIR={installation.root}",
                 source=Path(objects))
