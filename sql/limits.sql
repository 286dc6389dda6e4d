-- What a connection's rules say about a peer, and how a connection expires.
CREATE EXTENSION pg_peersync;
SET client_min_messages = error;
SELECT sync_enable('https://sync.example.com/shop');
RESET client_min_messages;
SELECT token FROM sync_create_connection('partner', allowed_tables => '{}') \gset

SELECT * FROM sync_validate_connection('a-guess');
SELECT * FROM sync_validate_connection(:'token');
SELECT status FROM sync_approve_connection('partner');
SELECT * FROM sync_validate_connection(:'token');

-- Addresses are checked only if one is given.
SELECT ip_whitelist FROM sync_update_connection('partner', ip_whitelist => '{192.0.2.0/24, 2001:db8::/32}');
SELECT address, valid, reason
FROM unnest('{192.0.2.255, 192.0.3.0, ::ffff:192.0.2.7, 2001:db8::1, 2001:db9::1, NULL}'::inet[]) AS address,
     sync_validate_connection(:'token', address);

-- Hours are those of the connection's time zone.
SELECT extract(hour FROM now() AT TIME ZONE 'Asia/Kathmandu')::int AS hour \gset
SELECT name FROM sync_update_connection('partner', time_zone => 'Asia/Kathmandu',
                                        allowed_hours_start => :hour, allowed_hours_end => (:hour + 2) % 24);
SELECT valid, reason FROM sync_validate_connection(:'token');
SELECT name FROM sync_update_connection('partner', time_zone => 'UTC');
SELECT valid, reason FROM sync_validate_connection(:'token');
SELECT name FROM sync_update_connection('partner', reset => '{allowed_hours_start, allowed_hours_end}');

SELECT sync_validate_download_password('partner', NULL) AS without_a_password;
SELECT name FROM sync_update_connection('partner', download_password => 'open sesame');
SELECT password, sync_validate_download_password('partner', password)
FROM unnest('{open sesame, Open Sesame, NULL}'::text[]) AS password;

-- In one transaction, or the background worker would expire the connection first.
BEGIN;
SELECT sync_remaining_downloads('partner'), sync_remaining_records('partner');
SELECT name FROM sync_update_connection('partner', max_downloads => 2, max_records_total => 100);
SELECT downloads_used, records_downloaded FROM sync_record_transfer('partner', 60, 6000);
SELECT sync_remaining_downloads('partner'), sync_remaining_records('partner');
SELECT sync_expire_connections();

SELECT downloads_used, records_downloaded FROM sync_record_transfer('partner', 10, 1000);
SELECT valid, reason FROM sync_validate_connection(:'token');
SELECT sync_expire_connections();
SELECT status, expired_reason FROM sync_get_connection('partner');
SELECT valid, reason FROM sync_validate_connection(:'token');
SAVEPOINT too_early;
SELECT sync_reactivate_connection('partner');
ROLLBACK TO too_early;
SELECT status FROM sync_update_connection('partner', max_downloads => 5);
SELECT status FROM sync_reactivate_connection('partner');

SELECT name FROM sync_update_connection('partner', max_records_total => 70);
SELECT valid, reason FROM sync_validate_connection(:'token');

SELECT name FROM sync_update_connection('partner', expires_at => now(), reset => '{max_records_total}');
SELECT valid, reason FROM sync_validate_connection(:'token');
SELECT sync_expire_connections();
COMMIT;

SELECT status FROM sync_revoke_connection('partner');
SELECT valid, reason FROM sync_validate_connection(:'token');
SELECT action, reason FROM sync_audit WHERE action = 'connection_expired';

SELECT last_connected_at IS NOT NULL AS touched FROM sync_touch_connected('partner');
SELECT sync_record_transfer('partner', -1, 0);

DROP EXTENSION pg_peersync;
