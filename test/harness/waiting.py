"""Waiting for a condition, which is what tests do instead of sleeping."""

import inspect
import time
from typing import Callable, TypeVar

T = TypeVar("T")


def wait_until(condition: Callable[[], T], timeout: float = 30) -> T:
    """Calls `condition` until it returns something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still {result!r} after {timeout} s: {inspect.getsource(condition).strip()}")
        time.sleep(pause)
        pause = min(pause * 2, 0.05)
    return result
