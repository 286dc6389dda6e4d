"""Follows a page of the manual as its reader would, by typing each example into psql."""

import itertools
import re
import subprocess

from harness import PROJECT, refused
from harness.installation import clean_environment

SHOP = (PROJECT / "docs/shop.sql").read_text()

# An sql block, and the text block right after it, which shows what psql prints.
EXAMPLE = re.compile(r"(?s)```sql\n(?P<sql>.*?)```\n(?:\n```text\n(?P<output>.*?)```\n)?")

# A statement goes to the receiver, unless a comment such as "-- on the sender" names another side.
SIDES = {
    "both": ["sender", "receiver"],
    **dict.fromkeys(["sender", "production", "north"], ["sender"]),
    **dict.fromkeys(["receiver", "staging", "laptop", "partner", "head office"], ["receiver"]),
    **dict.fromkeys(["south", "developer's machine"], ["south"]),
    "standby": ["standby"],
}

# pg_cron serves one database of a cluster. This runs the command at once instead.
CRON = """CREATE SCHEMA cron;
          CREATE FUNCTION cron.schedule(name text, schedule text, command text) RETURNS void
          LANGUAGE plpgsql AS 'BEGIN EXECUTE command; END'"""

# What differs from run to run: a uuid, a time, an invite, a URL.
VARYING = re.compile(r"[0-9a-f]{8}-[0-9a-f-]{27}|\d{4}-\d\d-\d\d \d\d:[\d:.]+\+00|peersync1_\S+|https://\S+")
PROGRESS_NOTICE = re.compile(r"(?m)^NOTICE:  \w+ \S+( \(table \d+ of \d+\))?: .*\d rows.*\n")


def without_what_varies(output):
    return re.sub(r"-+", "-", VARYING.sub("?", output)).split()


class Reader:
    """Has a database for each side that the page names."""

    def __init__(self, **databases):
        self.databases = databases
        self.sender, self.receiver = databases["sender"], databases["receiver"]
        self.invite = self.token = None
        self.requests = itertools.count()
        self.receiver.run(CRON)

    def open_shop(self):
        """Gives the sender its tables, its name, and a fixed key for masks, so that a page can show them."""
        self.sender.run(SHOP)
        if self.sender.rows("SELECT FROM pg_extension WHERE extname = 'pg_peersync'"):
            self.sender.call("sync_enable", site_name="shop")
            self.sender.run("ALTER TABLE peersync.connection ALTER mask_key SET DEFAULT repeat('0', 64)")

    def connect_a_stale_copy(self):
        """The receiver has missed two changes of the orders, and has added one of its own."""
        self.receiver.run(SHOP)
        self.receiver.run("""UPDATE orders SET status = 'open' WHERE id = 2;
                             DELETE FROM orders WHERE id = 4;
                             INSERT INTO orders VALUES (9, 7, 1, 'test', '2026-03-05 09:00+00')""")
        (made,) = self.sender.call("sync_create_connection", "staging", approve=True,
                                   rate_limit_requests_per_minute=1000)
        self.receiver.call("sync_connect", "prod", made.invite)
        self.invite, self.token = made.invite, made.token

    def follow(self, page):
        """Runs the examples. Returns the page, with the real output wherever it shows another."""
        def with_real_output(example):
            shown = example["output"]
            printed = self.run(example["sql"], may_fail="ERROR:" in (shown or ""))
            if shown is None or without_what_varies(shown) == without_what_varies(printed):
                return example[0]
            return f"```sql\n{example['sql']}```\n\n```text\n{printed}```\n"

        return EXAMPLE.sub(with_real_output, page)

    def run(self, example, may_fail):
        output = ""
        for side, steps in itertools.groupby(self.steps_of(example), key=lambda step: step[0]):
            database = self.databases[side]
            done = subprocess.run(database.psql_command("--pset=footer=off"), env=clean_environment(),
                                  input=self.filled_in("".join(statement for _, statement in steps)),
                                  stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8")
            assert done.returncode == 0 or may_fail, example + done.stdout
            self.invite = (re.findall(r"peersync1_[\w-]+", done.stdout) or [self.invite])[-1]
            output += PROGRESS_NOTICE.sub("", done.stdout)
        return re.sub(r"(?m) +$", "", output).rstrip() + "\n"

    @staticmethod
    def steps_of(example):
        statements = re.findall(r"(?s).*?(?:;|\\gset)[^\n]*\n", example)
        assert "".join(statements) == example
        sides = SIDES["receiver"]
        for statement in statements:
            if named := re.search(r"(?m)^-- on (?:the )?(.*)$", statement):
                sides = SIDES[named[1]]
            for side in sides:
                yield side, statement

    def filled_in(self, script):
        """With real values for the made-up ones, and nothing that leads beyond loopback."""
        def config(name):
            return self.sender.value("SELECT sync_get_config() ->> %s", name)

        def url_of(side):
            database = self.databases[side]
            return f"https://{database.server.host}:{database.server.sync_port}/{database.name}"

        for pattern, value in {
            r"https://standby\.example\.com[^'#]*": lambda: url_of("standby"),
            r"https://reports\.example\.com[^'#]*": lambda: url_of("receiver"),
            r"https://(db|www|app)\.example\.com[^'#]*(#pin=<pin>)?":
                lambda: f"{config('site_url')}#pin={config('certificate_pin')}",
            r"postgresql://sync_reader@[^']*":
                lambda: f"postgresql://{self.sender.server.host}:{self.sender.server.port}"
                        f"/{self.sender.name}?user=sync_reader",
            r"<pin>": lambda: config("certificate_pin"),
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
        """The request that the page has left waiting. If there is none, the receiver makes one."""
        waiting = "SELECT uuid::text FROM sync_transfers WHERE status = 'pending_approval'"
        if not self.sender.rows(waiting):
            self.sender.call("sync_update_connection", "staging", approval_mode="require_approval")
            with refused("approval_required"):
                self.receiver.call("sync_pull", "prod", "orders", filter=f"id > {next(self.requests)}")
        return self.sender.value(waiting)
