"""A real reverse proxy."""

import shutil
from contextlib import contextmanager
from typing import Iterator

import pytest

from .installation import Installation
from .waiting import wait_until

NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin") or ""
needs_nginx = pytest.mark.skipif(not NGINX, reason="nginx is not installed")


@contextmanager
def nginx(installation: Installation, server_block: str) -> Iterator[None]:
    folder = installation.new_folder("nginx")
    temporary = "".join(f"{kind}_temp_path {folder}; "
                        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(f"daemon off; pid {folder}/pid; events {{}}\n"
                                       f"http {{ access_log off; {temporary}\n{server_block} }}")
    process = installation.start_as_server(NGINX, "-e", "stderr", "-c", folder / "nginx.conf")
    try:
        wait_until(lambda: (folder / "pid").exists() or process.poll())
        yield
    finally:
        process.terminate()
        process.wait()
