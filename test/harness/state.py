"""A site with a row in each of the extension's tables, to see what a dump or an upgrade keeps."""

from .database import Database, Row
from .pair import Pair, counts
from .refusal import refused

_VIEWS = ["sync_connections", "sync_transfers", "sync_audit", "sync_jobs", "sync_rejected_rows",
          "sync_overview"]


def fill_with_state(site: Database, peer: Database) -> str:
    """Makes `site` pull from `peer` and serve it. Returns the token of its sender connection."""
    inward = Pair(peer, site).connect()
    peer.run("CREATE TABLE note AS SELECT generate_series(1, 3) AS id")
    site.run("""
        CREATE TABLE note (id int PRIMARY KEY CHECK (id < 3)); CREATE TABLE secret (id int);
        CREATE TABLE person AS SELECT 1 AS id, 'ada@example.org' AS email;
        CREATE ROLE clerk LOGIN IN ROLE pg_read_all_data; GRANT ALL ON note TO clerk;
        SELECT sync_grant('clerk', 'pull'), sync_set_incoming_mode('deny_all'), sync_create_code()""")
    with site.session("clerk") as clerk:
        (job,) = clerk.call("sync_pull_async", "src", "note", on_error="skip")[0]
        assert counts(clerk.call("sync_wait", job)) == {"note": (2, 0, 0, 0)}

    (outward,) = site.call("sync_create_connection", "out", approve=True, run_as="clerk", max_downloads=9,
                           excluded_tables=["secret"], masks={"person.email": "email"})
    site.run("ALTER TABLE secret RENAME TO plain; ALTER TABLE person RENAME email TO contact")
    inward.sender.call("sync_connect", "site", outward.invite)
    peer.call("sync_pull", "site", "person", create_missing=True)
    return str(outward.token)


def visible_state(site: Database) -> dict[str, list[Row]]:
    state = {view: site.rows(f"SELECT * FROM {view} ORDER BY 1, 2") for view in _VIEWS}
    assert all(state.values())
    if site.value("SELECT extversion = '0.1.0' FROM pg_extension WHERE extname = 'pg_peersync'"):
        # Later versions show these rules under today's names.
        today = {"excluded_tables": ["plain"], "masks": {"person.contact": "email"}}
        state["sync_connections"] = [row._replace(**today) if row.name == "out" else row
                                     for row in state["sync_connections"]]
    return state | {"masked": site.call("sync_preview", "out", "person"),
                    "mode": site.rows("SELECT sync_get_config() -> 'incoming_mode'")}


def assert_in_working_order(site: Database, token: str) -> None:
    """A site that fill_with_state() made still pulls, serves, and hides what it hid."""
    site.server.wait_until_serving()
    with site.session("clerk") as clerk:
        assert counts(clerk.call("sync_pull", "src", "note", filter="id < 3")) == {"note": (0, 0, 2, 0)}

    other = site.server.create_database()
    other.call("sync_connect", "site", f"{site.server.url}/{site.name}", token)
    other.call("sync_pull", "site", "person", create_missing=True)
    assert other.value("SELECT contact FROM person").endswith("@example.com")
    with refused("table_not_allowed"):
        other.call("sync_pull", "site", "plain", create_missing=True)
