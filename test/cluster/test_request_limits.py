"""The lists in a peer's requests have limits, past which the sender refuses before it does any work."""

import pytest

from harness import counts, credential_of, refused
from harness.routes import call_route

LIMIT = 10_000


def post(pair, route, **members):
    body = {"auth_token_hash": credential_of(pair.token), "version": 1} | members
    return call_route(pair.sender, route, body)


def test_a_pull_may_exclude_only_so_many_names(pair):
    pair.set_up("CREATE TABLE note (id int PRIMARY KEY)")
    names = [f"t{n}" for n in range(LIMIT)]
    assert counts(pair.pull(exclude=names)) == {"note": (0, 0, 0, 0)}
    with refused("request_too_large", f"more than {LIMIT} names", "patterns"):
        pair.pull(exclude=[*names, "one_more"])


@pytest.mark.parametrize("member", ["exclude", "extension_tables"])
def test_a_request_for_rows_with_too_long_a_list_costs_no_download(pair, member):
    answer = post(pair, "stream/rows", encoding="UTF8", purpose="pull", strategy="skip", tables=[],
                  attachments={member: ["a," * LIMIT + "b"]})
    assert answer.refusal == (413, "request_too_large")
    assert pair.sender.value("SELECT downloads_used FROM sync_connections") == 0


def test_a_question_about_dropped_objects_names_only_so_many(pair):
    described = post(pair, "stream/tables", tables=["*"], depth="definition", objects=True)
    epoch = described.json["schema"]["epoch"]
    ids = [f"1259.{4_000_000_000 + n}.0" for n in range(LIMIT + 1)]
    assert post(pair, "stream/dropped", epoch=epoch, ids=ids[1:]).json["dropped"] == ids[1:]
    assert post(pair, "stream/dropped", epoch=epoch, ids=ids).refusal == (413, "request_too_large")
