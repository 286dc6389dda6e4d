"""Throwaway PostgreSQL servers with pg_peersync, for the tests, the demo and the benchmark."""

from .database import Database, Row
from .installation import PROJECT, Installation
from .pair import Pair, counts, left_out, row_versions
from .refusal import refused
from .server import Server, reserve_port
from .waiting import wait_until
from .web import Answer, credential_of, fetch, send

__all__ = [
    "PROJECT", "Answer", "Database", "Installation", "Pair", "Row", "Server",
    "counts", "left_out", "credential_of", "fetch", "refused", "reserve_port", "row_versions", "send",
    "wait_until",
]
