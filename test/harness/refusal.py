"""The assertion that a statement is refused, and why."""

from contextlib import contextmanager
from dataclasses import dataclass
from typing import Iterator

import psycopg


@dataclass
class Refusal:
    sqlstate: str = ""
    message: str = ""
    detail: str = ""
    hint: str = ""

    def __str__(self) -> str:
        return f"ERROR:  {self.sqlstate}: {self.message}\nDETAIL:  {self.detail}\nHINT:  {self.hint}"


@contextmanager
def refused(reason: str | None, *words: str) -> Iterator[Refusal]:
    """The block must fail with this reason code, and with each word in its message, detail or hint.

    None accepts any reason, or none. The yielded object describes the error once the block has ended.
    """
    refusal = Refusal()
    try:
        yield refusal
    except psycopg.Error as error:
        if error.sqlstate is None:
            raise
        refusal.sqlstate = error.sqlstate
        refusal.message = error.diag.message_primary or ""
        refusal.detail = error.diag.message_detail or ""
        refusal.hint = error.diag.message_hint or ""
    else:
        raise AssertionError(f"expected a refusal ({reason}), but there was none")

    if reason is not None:
        assert refusal.detail.endswith(f"Reason: {reason}."), f"expected {reason}, got\n{refusal}"
    for word in words:
        assert word in str(refusal), f"expected a mention of {word!r} in\n{refusal}"
