"""The manual names everything, its links lead somewhere, and its SQL examples run."""

import itertools
import re
from pathlib import Path

import pytest

from harness import PROJECT, Server, refused

PAGES = [PROJECT / "README.md", PROJECT / "CONTRIBUTING.md", *sorted((PROJECT / "docs").glob("*.md"))]
MEMBERS = """
    SELECT o.type, o.identity, obj_description(objid, classid::regclass::name) AS comment
    FROM pg_depend, pg_identify_object(classid, objid, 0) AS o
    WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pg_peersync') AND deptype = 'e'
      AND o.type IN ('function', 'view')"""


def page(name):
    return (PROJECT / "docs" / name).read_text()


def test_every_function_and_view_has_a_comment(receiver):
    members = receiver.rows(MEMBERS)
    assert members and [member.identity for member in members if not member.comment] == []


def test_the_reference_has_every_function_with_its_arguments(receiver):
    settings = re.findall(r"`(\w+)`", page("connections.md").split("## Settings")[1].split("\n## ")[0])
    listed = dict(re.findall(r"`(sync_\w+)\((.*?)\)`", page("reference.md")))
    functions = receiver.rows(
        "SELECT proname, coalesce(proargnames[:pronargs], '{}') FROM pg_proc WHERE proname ^@ 'sync_'")
    assert set(listed) == {name for name, _ in functions}
    for name, arguments in functions:
        signature = listed[{"sync_pull_async": "sync_pull", "sync_import_async": "sync_import_records"}
                           .get(name, name)]
        if "<settings>" in signature:
            arguments = [argument for argument in arguments if argument not in settings]
        assert re.findall(r"\w+", signature.replace("<settings>", "")) == arguments, name


def test_the_reference_has_every_view_and_setting(receiver):
    assert set(re.findall(r"^\| \[`(sync_\w+)`", page("reference.md"), re.MULTILINE)) == set(
        receiver.column("SELECT viewname FROM pg_views WHERE viewname ^@ 'sync_'"))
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
    readme = PAGES[0].read_text()
    assert [path.name for path in PAGES[1:] if f"({path.relative_to(PROJECT)})" not in readme] == []


class Reader:
    """Types a page's examples into psql. Both databases have the tables that examples name, and each can pull
    from the other as 'prod'. A statement goes to the receiver, unless a comment names another side."""

    SIDES = {"both": ("sender", "receiver"), "sender": ("sender",), "production": ("sender",),
             "receiver": ("receiver",), "laptop": ("receiver",)}

    def __init__(self, server, text):
        bare = "CREATE EXTENSION pg_peersync" in text
        self.sender, self.receiver = (server.create_database(extension=not bare) for _ in range(2))
        for database in (self.sender, self.receiver):
            database.run(Path(__file__).with_name("manual_tables.sql").read_text())
        self.receiver.run("CALL make_targets()")
        self.invite = self.token = None
        if not bare:
            self.connect(self.receiver, self.sender, approval_mode="require_approval")
            self.connect(self.sender, self.receiver)

    def connect(self, sender, receiver, **settings):
        (made,) = sender.call("sync_create_connection", "reader", approve=True, **settings)
        receiver.call("sync_connect", "prod", made.invite)
        self.invite, self.token = made.invite, made.token

    def steps_of(self, example):
        sides = self.SIDES["receiver"]
        for statement in re.findall(r"(?s).*?(?:;|\\gset)[^\n]*\n", example):
            if named := re.search(rf"-- (?:on )?(?:the )?({'|'.join(self.SIDES)})$", statement, re.MULTILINE):
                sides = self.SIDES[named[1]]
            for side in sides:
                yield getattr(self, side), statement

    def run(self, example):
        for database, steps in itertools.groupby(self.steps_of(example), key=lambda step: step[0]):
            output = database.psql(self.filled_in("".join(statement for _, statement in steps)))
            self.invite = (re.findall(r"peersync1_[\w-]+", output) or [self.invite])[-1]

    def filled_in(self, script):
        """With real values for the made-up ones, and nothing that leads beyond loopback."""
        def config():
            return self.sender.value("SELECT sync_get_config()")

        for pattern, value in {
            r"https://[\w.]*example\.com[^'#]*(#pin=<pin>)?":
                lambda: "{site_url}#pin={certificate_pin}".format(**config()),
            r"<the invite>": lambda: self.invite,
            r"\\prompt .* invite": lambda: f"\\set invite {self.invite}",
            r"<token>": lambda: self.token,
            r"(?<=code => ')[\w-]+": lambda: self.sender.value("SELECT code FROM sync_create_code()"),
            r"<uuid>": self.waiting_transfer,
            r"(?<=listen_addresses = ')\*": lambda: self.sender.server.host,
        }.items():
            script = re.sub(pattern, lambda _: value(), script)
        assert set(re.findall(r"://([^:/']+)", script)) <= {self.sender.server.host}
        return script

    def waiting_transfer(self):
        with refused("approval_required"):
            self.sender.call("sync_pull", "prod", "orders")
        return self.receiver.value("SELECT uuid::text FROM sync_transfers WHERE status = 'pending_approval'")


@pytest.fixture(scope="module")
def readers_server(installation):
    with Server(installation, "manual", {"peersync.tls": "on"}) as server:
        server.make_template()
        server.wait_until_serving()
        yield server
        server.stop()
        server.check_log()


@pytest.mark.parametrize("path", [path for path in PAGES if "```sql" in path.read_text()],
                         ids=lambda path: path.name)
def test_the_examples_run(readers_server, path):
    reader = Reader(readers_server, path.read_text())
    for example in re.findall(r"(?s)```sql\n(.*?)```", path.read_text()):
        assert "".join(dict.fromkeys(statement for _, statement in reader.steps_of(example))) == example
        reader.run(example)
