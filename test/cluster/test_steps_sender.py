"""The sender's side of a job in steps: the whole passes the gate once, and no step reaches beyond it."""

from uuid import uuid4

import pytest

from harness import Pair, counts, refused, wait_until
from harness.jobs import Gate, job_when
from harness.routes import call_route
from harness.steps import HOLDER, ITEMS, items, processes, pull_in_steps, queue_steps, quota_used, result_of
from harness.web import credential_of, respond, web_server

ID, BODY = {"name": "id", "type": "integer"}, {"name": "body", "type": "text"}
TRUE = {"op": "and", "operands": []}


def connected(sender, receiver, rows=3000, **settings):
    pair = Pair(sender, receiver).connect(**settings)
    pair.set_up(ITEMS, sender=items(rows))
    return pair


def below(value):
    return {"op": "<", "column": "id", "values": [{"text": str(value)}]}


class JobByHand:
    """Makes the requests of a job, as any client could."""

    def __init__(self, pair):
        self.pair = pair
        self.members = {"auth_token_hash": credential_of(pair.token), "job": str(uuid4()), "version": 1}

    def post(self, route, **members):
        return call_route(self.pair.sender, f"stream/{route}", {**self.members, **members})

    def ask(self, route, name="item", columns=(ID,), **table):
        return self.post(route, encoding="UTF8", purpose="pull", strategy="skip",
                         tables=[{"schema": "public", "name": name, "columns": columns, **table}])

    def hold(self, **table):
        self.members["snapshot"] = self.ask("hold", **table).json["snapshot"]
        return self

    def cuts(self, **members):
        return self.post("cuts", **{"schema": "public", "name": "item", "column": "id", "rows": 1000,
                                    "ranges": [TRUE], **members})


def test_steps_do_not_count_against_the_rate_limit(sender, receiver):
    pair = connected(sender, receiver, 12_000, rate_limit_requests_per_minute=5)
    assert counts(pull_in_steps(pair)) == {"item": (12_000, 0, 0, 0)}
    assert not sender.rows("SELECT FROM sync_audit WHERE action = 'request_refused'")


def test_one_approval_covers_all_steps(sender, receiver):
    pair = connected(sender, receiver, approval_mode="require_approval")
    job = queue_steps(pair, workers=2, filter="id > extract(year FROM now()) / 1000")
    job_when(receiver, job, "status = 'pending_approval'")
    assert not processes(sender, HOLDER)
    sender.run("SELECT sync_approve_transfer(uuid) FROM sync_transfers")
    assert counts(result_of(pair, job)) == {"item": (2998, 0, 0, 0)}
    assert sender.rows("SELECT status, approved_by FROM sync_transfers") == [("completed", "postgres")]


def test_a_record_limit_that_just_fits_is_enough(sender, receiver):
    pair = connected(sender, receiver, max_records_total=3000)
    assert counts(pull_in_steps(pair, workers=3)) == {"item": (3000, 0, 0, 0)}
    assert quota_used(sender) == (1, 3000)


def test_a_job_beyond_the_record_limit_is_refused_before_its_first_step(sender, receiver):
    pair = connected(sender, receiver, max_records_total=2999)
    with refused("record_limit_reached"):
        pull_in_steps(pair)
    assert quota_used(sender) == (0, 0)
    wait_until(lambda: not processes(sender, HOLDER))


def test_masks_filters_and_the_password_hold_in_every_step(sender, receiver):
    sender.run(f"{ITEMS}; {items(6000)}")
    receiver.run(ITEMS)
    pair = Pair(sender, receiver).connect(masks='{"item.body": "null"}', row_filters='{"item": "id % 2 = 0"}')
    sender.run("SELECT sync_update_connection('dst', download_password => 'open sesame')")
    pull_in_steps(pair, workers=2, password="open sesame")
    assert receiver.row("SELECT count(*), count(body), max(id % 2) FROM item") == (3000, 0, 0)


@pytest.mark.parametrize("condition", ["id NOT IN (TABLE public.opt_out)", "public.has_not_opted_out(id)"])
@pytest.mark.parametrize("rebuild", [
    "TRUNCATE opt_out; INSERT INTO opt_out SELECT generate_series(1500, 3000)",
    "CREATE TABLE anew AS TABLE opt_out; DROP TABLE opt_out; ALTER TABLE anew RENAME TO opt_out"],
    ids=["truncated", "replaced"])
def test_a_table_that_a_filter_reads_never_looks_empty_to_a_job(sender, receiver, condition, rebuild):
    receiver.run(f"ALTER DATABASE {receiver.name} SET peersync.job_retry_delay = '20ms'")
    pair = connected(sender, receiver)
    sender.run("""CREATE TABLE opt_out AS SELECT generate_series(1500, 3000) AS id;
                  CREATE INDEX ON opt_out (id);
                  CREATE FUNCTION has_not_opted_out(int) RETURNS boolean STABLE LANGUAGE plpgsql
                  AS 'BEGIN RETURN NOT EXISTS (SELECT FROM public.opt_out WHERE id = $1); END'""")
    sender.call("sync_update_connection", "dst", row_filters={"item": condition})
    pair.set_up("CREATE TABLE early (id int PRIMARY KEY)", sender="INSERT INTO early VALUES (1)")
    gate = Gate(receiver, "early", "id = 1")
    job = queue_steps(pair, "early, item")
    gate.wait_for_one()
    sender.run(rebuild)
    gate.open()
    result_of(pair, job)
    assert receiver.row("SELECT count(*), max(id) FROM item") == (1499, 1499)
    assert quota_used(sender)[1] == 1500


def test_a_revocation_stops_the_job_at_its_next_step(sender, receiver):
    pair = connected(sender, receiver)
    gate = Gate(receiver, "item", "id = 500")
    job = queue_steps(pair)
    gate.wait_for_one()
    sender.call("sync_revoke_connection", "dst")
    gate.open()
    with refused(None):
        result_of(pair, job)
    assert receiver.value("SELECT count(*) FROM item") <= 1000
    wait_until(lambda: not processes(sender, HOLDER))


def test_a_step_gets_no_table_column_or_row_beyond_what_its_job_asked_for(sender, receiver):
    pair = connected(sender, receiver)
    sender.run("CREATE TABLE other (id int)")
    job = JobByHand(pair).hold(filter=below(11), filter_text="id < 11")
    assert job.ask("rows", name="other").refusal == (409, "schema_changed")
    assert job.ask("rows", columns=[ID, BODY]).refusal == (409, "schema_changed")
    assert job.cuts(column="body").refusal == (409, "schema_changed")
    probe = {"op": "like", "column": "body", "values": [{"text": "c4%"}]}
    assert job.ask("rows", filter={"op": "and", "operands": [TRUE, probe]}).refusal == (409, "schema_changed")
    assert job.cuts(ranges=[probe]).refusal == (409, "schema_changed")
    assert job.ask("rows").refusal == (400, "protocol_violation")
    assert job.cuts().json["cuts"] == [[]]
    assert job.ask("rows", filter={"op": "and", "operands": [TRUE, TRUE]}).status == 200
    assert quota_used(sender) == (1, 10)


def test_a_download_is_free_only_for_its_own_job_and_only_until_it_is_released(sender, receiver):
    pair = connected(sender, receiver, max_downloads=1)
    job = JobByHand(pair).hold()
    assert job.ask("hold").json["snapshot"] == job.members["snapshot"]
    assert job.ask("hold", columns=[ID, BODY]).refusal == (403, "download_limit_reached")
    assert JobByHand(pair).ask("hold").refusal == (403, "download_limit_reached")
    assert job.post("release", completed=True).status == 200
    assert job.ask("rows").refusal == job.ask("hold").refusal == (403, "download_limit_reached")


@pytest.mark.parametrize("spent", ["requests = 100000", "started_at = now() - interval '7 days'"])
def test_a_download_lasts_for_so_many_requests_and_days(sender, receiver, spent):
    job = JobByHand(connected(sender, receiver)).hold()
    sender.run(f"SET session_replication_role = replica; UPDATE peersync.job_download SET {spent}")
    assert job.ask("rows").refusal == (409, "snapshot_lost")
    job.hold()
    assert quota_used(sender) == (2, 0)


def test_under_a_record_limit_cuts_are_charged(sender, receiver):
    job = JobByHand(connected(sender, receiver, max_records_total=5000)).hold()
    assert job.cuts().json["cuts"] == [["1001", "2001"]]
    assert quota_used(sender) == (1, 2)


def test_requests_beyond_the_limits_are_refused(sender, receiver):
    job = JobByHand(connected(sender, receiver)).hold()
    assert job.cuts(rows=999).refusal == job.cuts(ranges=[TRUE] * 101).refusal == (400, "invalid_argument")
    assert job.cuts(job="x" * 36).refusal == (400, "protocol_violation")
    assert job.cuts(snapshot=str(uuid4())).refusal == (409, "snapshot_lost")
    assert job.ask("hold", page={"limit": 1, "offset": 0}).refusal == (400, "invalid_argument")
    for route in ("hold", "cuts", "release"):
        assert job.post(route, auth_token_hash="0" * 64).refusal == (401, "invalid_token")


def test_a_connection_gets_only_so_many_snapshots_at_once(sender, receiver):
    pair = connected(sender, receiver)
    first, _ = JobByHand(pair).hold(), JobByHand(pair).hold()
    assert JobByHand(pair).ask("hold").refusal == (503, "worker_unavailable")
    assert quota_used(sender) == (2, 0)
    first.post("release")
    assert JobByHand(pair).ask("hold").status == 200


def test_a_held_snapshot_does_not_keep_its_database_from_being_dropped(sender, receiver):
    JobByHand(connected(sender, receiver)).hold()
    sender.close()
    admin = sender.server.session()
    admin.run(f"DROP DATABASE {sender.name}")
    assert not admin.rows("SELECT FROM pg_stat_activity WHERE backend_type = %s", HOLDER)


def test_a_sender_of_an_earlier_release_is_refused_before_anything_is_created(pair):
    status = b'{"success": true, "enabled": true, "stream_versions": [1]}'
    with web_server(lambda handler: respond(handler, 200, status, Content_Type="application/json")) as url:
        pair.receiver.call("sync_update_connection", "src", site_url=url)
        with refused("not_supported", "cannot serve a job in steps", "0.2.0"):
            pull_in_steps(pair, create_missing=True)
