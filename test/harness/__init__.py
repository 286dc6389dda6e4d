"""Throwaway PostgreSQL servers with pg_peersync, for the tests, the demo and the benchmark."""

from .database import Database, Row
from .installation import PROJECT, Installation
from .pair import Pair, counts
from .refusal import refused
from .server import Server, reserve_port
from .waiting import wait_until

__all__ = [
    "PROJECT", "Database", "Installation", "Pair", "Row", "Server",
    "counts", "refused", "reserve_port", "wait_until",
]
