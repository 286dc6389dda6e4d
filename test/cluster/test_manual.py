"""The manual names everything, its links lead somewhere, and its examples print what it shows.

With RECORD=1, the outputs and signatures that differ are written into the pages instead. Read the diff.
"""

import os
import re

import pytest
from manual_reader import EXAMPLE, Reader
from manual_signatures import Signatures
from test_first_load import make_standby

from harness import PROJECT, Server

DOCS = PROJECT / "docs"
PAGES = [*sorted(PROJECT.glob("*.md")), *sorted(DOCS.glob("*.md"))]
MEMBERS = """
    SELECT o.type, o.identity, obj_description(objid, classid::regclass::name) AS comment
    FROM pg_depend, pg_identify_object(classid, objid, 0) AS o
    WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pg_peersync') AND deptype = 'e'
      AND o.type IN ('function', 'view')"""
SIGNATURE = re.compile(r"(?s)(?<=```pgsql\n)(\w+).*?(?=```)")

# These pages begin with an empty receiver. All others begin with a stale copy, connected as 'prod'.
FROM_SCRATCH = {"README.md", "installing.md", "staging.md", "laptop.md", "partner.md", "branches.md",
                "connections.md", "pairing.md", "security.md", "managed.md"}


def page(name):
    return (DOCS / name).read_text()


def assert_page_is(path, true_text):
    if os.environ.get("RECORD") == "1":
        path.write_text(true_text)
    assert path.read_text() == true_text, f"{path.name} is out of date: RECORD=1 rewrites it"


def connection_settings():
    """The name, the type and, if it is written as a value, the default of each."""
    section = page("connections.md").split("## Settings")[1].split("\n## ")[0]
    return re.findall(r"(?m)^\| `(\w+)` \| `([\w\[\]]+)` \| (?:`(.*?)`)?", section)


def test_every_function_and_view_has_a_comment(receiver):
    members = receiver.rows(MEMBERS)
    assert members and [member.identity for member in members if not member.comment] == []


def test_the_reference_has_every_function_and_view_with_an_example(receiver):
    functions = receiver.column("SELECT DISTINCT proname FROM pg_proc WHERE proname ^@ 'sync_'")
    views = receiver.column("SELECT viewname FROM pg_views WHERE viewname ^@ 'sync_'")
    assert sorted(SIGNATURE.findall(page("reference.md"))) == sorted(functions + views)
    entries = dict(re.findall(r"(?ms)^### (\w+)\n(.*?)(?=^##|\Z)", page("reference.md")))
    assert [name for name in functions
            if not any(f"{name}(" in sql for sql, _ in EXAMPLE.findall(entries.get(name, "")))] == []


def test_the_signatures_are_the_catalogs(receiver):
    signatures = Signatures(receiver, {name: type_name for name, type_name, _ in connection_settings()})
    assert_page_is(DOCS / "reference.md",
                   SIGNATURE.sub(lambda signature: signatures.of(signature[1]), page("reference.md")))


def test_a_new_connection_has_the_defaults_shown(sender):
    sender.call("sync_create_connection", "new")
    shown = {name: default for name, _, default in connection_settings() if default}
    assert shown and shown == {name: sender.value(f"SELECT {name}::text FROM sync_connections")
                               for name in shown}


def test_every_server_setting_is_listed(receiver):
    assert set(re.findall(r"^\| `(peersync\.\w+)`", page("settings.md"), re.MULTILINE)) == set(
        receiver.column("SELECT name FROM pg_settings WHERE name ^@ 'peersync.'"))


def test_troubleshooting_has_every_reason():
    declared = re.findall(r'X\((\w+), +"(\w+)", +(\d+)\)', (PROJECT / "src/base/reason.hpp").read_text())
    listed = re.findall(r"^\| `(\w+)` \| (\w+) \| (\d+) \|", page("troubleshooting.md"), re.MULTILINE)
    assert declared and sorted(listed) == sorted(declared)


def test_links_lead_somewhere_and_the_readme_has_every_page():
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

    for path in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
            target = path.parent / file if file else path
            assert target.exists() and (not anchor or anchor in anchors(target)), (path.name, file, anchor)
    readme = PROJECT / "README.md"
    assert [path.name for path in PAGES
            if path != readme and f"({path.relative_to(PROJECT)})" not in readme.read_text()] == []


@pytest.fixture(scope="module")
def server_with_tls(installation):
    with Server(installation, "manual", {"peersync.tls": "on"}) as server:
        server.make_template()
        server.wait_until_serving()
        yield server
        server.stop()
        server.check_log()


@pytest.fixture
def readers_server(server_with_tls):
    """Each page finds the server without the databases and roles of the page before."""
    yield server_with_tls
    server_with_tls.reset()


@pytest.mark.parametrize(
    "path", [path for path in PAGES if "```sql" in path.read_text() and path.name != "failover.md"],
    ids=lambda path: path.name)
def test_the_examples_print_what_is_shown(readers_server, path):
    text = path.read_text()
    sides = ["sender", "receiver", *(["south"] if re.search("-- on (south|the developer)", text) else [])]
    extension = "CREATE EXTENSION pg_peersync" not in text
    reader = Reader(**{side: readers_server.create_database(extension=extension) for side in sides})
    reader.open_shop()
    if path.name not in FROM_SCRATCH:
        reader.connect_a_stale_copy()
    assert_page_is(path, reader.follow(text))


def test_the_guide_to_failing_over_works(new_server, receiver):
    primary, standby = new_server({"peersync.tls": "on"}, "primary"), new_server({"peersync.tls": "on"})
    primary.wait_until_serving()
    reader = Reader(sender=primary.create_database("shop"), receiver=receiver)
    reader.open_shop()
    reader.connect_a_stale_copy()
    primary.stop()
    make_standby(standby, primary)
    standby.start()
    reader.sender = reader.databases["standby"] = standby.session("shop")
    assert_page_is(DOCS / "failover.md", reader.follow(page("failover.md")))
