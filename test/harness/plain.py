"""A sender that is a plain PostgreSQL server, which the receiver reads through libpq."""

from urllib.parse import quote

from .database import Database
from .installation import SUPERUSER
from .pair import Pair
from .server import Server

READER = "reader"


def address_of(database: Database, user: str = READER, password: str = "", port: int | None = None) -> str:
    login = quote(user, safe="") + (f":{quote(password, safe='')}" if password else "")
    return f"postgresql://{login}@{database.server.host}:{port or database.server.port}/{database.name}"


def plain_pair(server: Server, receiver: Database, encoding: str = "UTF8") -> Pair:
    """A new database without the extension, which the receiver knows as 'src'.

    The connection's role may read the tables and sequences that are made from now on, and nothing else.
    """
    sender = server.create_database(extension=False, encoding=encoding)
    if not sender.rows("SELECT FROM pg_roles WHERE rolname = %s", READER):
        sender.run(f"CREATE ROLE {READER} LOGIN")
    sender.run(f"""
        ALTER DEFAULT PRIVILEGES GRANT USAGE ON SCHEMAS TO {READER};
        ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {READER};
        ALTER DEFAULT PRIVILEGES GRANT SELECT ON SEQUENCES TO {READER}""")
    with receiver.session(SUPERUSER) as admin:
        admin.call("sync_connect", "src", address_of(sender))
    return Pair(sender, receiver)


def from_plain_server(pair: Pair) -> Pair:
    """The same receiver, whose connection now leads to a database without the extension."""
    pair.receiver.session(SUPERUSER).call("sync_disconnect", "src")
    return plain_pair(pair.sender.server, pair.receiver)
