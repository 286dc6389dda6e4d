"""A sender's routes, called as curl would call them."""

from typing import Any

from .database import Database
from .web import Answer, credential_of, fetch


def call_route(sender: Database, route: str, body: Any = None, **options: Any) -> Answer:
    return fetch(f"{sender.server.url}/{sender.name}/sync/api/{route}", body, **options)


def list_tables(sender: Database, token: str, password: str | None = None, **options: Any) -> Answer:
    """The first request of a pull."""
    body = {"auth_token_hash": credential_of(token), "password": password, "version": 1, "tables": ["*"],
            "depth": "summary"}
    return call_route(sender, "stream/tables", body, **options)
