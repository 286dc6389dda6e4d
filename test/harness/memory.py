"""How much private memory the processes of some servers use."""

import re
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Callable

from .database import Database
from .server import Server
from .waiting import wait_until


def network_worker(database: Database) -> int:
    query = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'pg_peersync network worker'"
    return int(wait_until(lambda: database.column(query))[0])


def figure_of(pid: int, name: str) -> int:
    """A line of /proc/PID/status. Sizes are in kB."""
    return int(re.findall(rf"^{name}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text(), re.MULTILINE)[0])


def footprint_of(pid: int) -> tuple[int, int]:
    """Private memory in kB, and open descriptors."""
    return figure_of(pid, "RssAnon"), len(list(Path(f"/proc/{pid}/fd").iterdir()))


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
