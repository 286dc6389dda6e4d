"""How much private memory the processes of some servers use."""

import re
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Callable

from .server import Server


def _private_bytes(server: Server) -> dict[str, int]:
    """By process title. RssAnon leaves out shared buffers and mapped libraries."""
    sizes: dict[str, int] = {}
    for pid in Path(f"/proc/{server.pid}/task/{server.pid}/children").read_text().split():
        try:
            title = Path(f"/proc/{pid}/cmdline").read_text().strip("\0 ").removeprefix("postgres: ")
            status = Path(f"/proc/{pid}/status").read_text()
        except OSError:  # It has just exited.
            continue
        if resident := re.search(r"RssAnon:\s*(\d+) kB", status):
            sizes[f"{server.name}: {title} [{pid}]"] = int(resident[1]) * 1024
    return sizes


def peak_private_memory(servers: list[Server], work: Callable[[], object]) -> tuple[int, str]:
    """The most bytes that any one process held while `work` ran, sampled every 5 ms, and that process."""
    peak = (0, "")
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while wait([running], timeout=0.005).not_done:
            sizes = [(size, title) for server in servers for title, size in _private_bytes(server).items()]
            peak = max([peak, *sizes])
        running.result()
    return peak
