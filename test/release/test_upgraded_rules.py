"""Rules that the released version stored fail closed in this one, after an upgrade and in a restored dump."""

import pytest
from test_upgrade import UPDATE, restarted_with, restored

from harness import refused


@pytest.mark.parametrize("way", ["update", "dump"])
def test_rules_of_the_released_version_hold_through_migrations(old_site, installation, way):
    old_site.run("""
        CREATE TABLE person AS SELECT 1 AS id, 7 AS tenant, 'real' AS email;
        CREATE TABLE staff AS TABLE person;
        CREATE TABLE visit AS SELECT 1 AS id, 7 AS tenant; CREATE TABLE secret (); CREATE TABLE salary ();
        CREATE VIEW headcount AS SELECT count(*) AS id FROM staff""")
    old_site.call("sync_create_connection", "out", allowed_tables=["*", "staff", "headcount"],
                  excluded_tables=["secret", "'salary'"],
                  masks={"person.email": "null", "staff.email": "null"})
    old_site.run("""
        ALTER TABLE person RENAME TO client; ALTER TABLE client RENAME email TO contact;
        ALTER TABLE secret RENAME TO plain;
        ALTER TABLE staff RENAME TO staff_v2; ALTER TABLE staff_v2 RENAME email TO contact;
        CREATE VIEW staff AS SELECT *, contact AS email FROM staff_v2""")
    old_site.call("sync_update_connection", "out",
                  row_filters={"visit": "EXISTS (SELECT FROM client WHERE tenant = 7)"})
    dump = old_site.dump()
    site = restarted_with(installation, old_site)
    if way == "update":
        site.run(UPDATE)
        assert not site.value("SELECT sync_table_allowed('out', 'salary')")
    else:
        site = restored(dump, site.server)

    for migration in ("", """CREATE TABLE rebuilt AS SELECT id, contact FROM client; DROP TABLE client, plain;
                             ALTER TABLE rebuilt RENAME TO client; CREATE TABLE plain ()"""):
        site.run(migration)
        assert site.value("SELECT sync_preview('out', 'client') -> 'contact'") is None
        assert site.value("SELECT sync_preview('out', 'headcount')") == {"id": 1}
        for table in ("plain", "staff"):
            with refused("table_not_allowed"):
                site.call("sync_preview", "out", table)
    with refused("invalid_row_filter", "tenant"):
        site.call("sync_preview", "out", "visit")
