-- The history, its totals, and deciding on requests.
CREATE EXTENSION pg_peersync;
SET client_min_messages = error;
SELECT sync_enable('https://sync.example.com/shop');
RESET client_min_messages;
SELECT name FROM sync_create_connection('partner', approve => true, allowed_tables => '{}', max_downloads => 5);

SELECT connection, direction, table_name, status, records_transferred, bytes_transferred
FROM sync_create_transfer('partner', 'send', 'public.film', 1000, 64000, 'completed');
SELECT status FROM sync_create_transfer('partner', 'Send', 'public.actor', 200, 8000);
SELECT status FROM sync_create_transfer('partner', 'send', 'public.rental', 7, 70, 'failed');
SELECT sync_create_transfer('partner', 'sideways', 'public.film');
SELECT sync_create_transfer('partner', 'send', 'public.film', -1);
SELECT sync_create_transfer('partner', 'send', 'public.film', status => 'done');
SELECT sync_create_transfer('partner', 'send', 'public.film', status => 'in_progress');
SELECT sync_create_transfer('partner', 'send', 'public.film', 9223372036854775807);
SELECT sync_create_transfer('partner', 'send', ' ');

SELECT table_name, status FROM sync_list_transfers();
SELECT table_name FROM sync_list_transfers('partner', 'send', 'completed', row_limit => 1, row_offset => 1);
SELECT table_name FROM sync_list_transfers(direction => 'receive');

-- Totals count what completed, and what sync_record_transfer() adds.
SELECT * FROM sync_connection_stats('partner');
SELECT downloads_used FROM sync_record_transfer('partner', 5, 500);
SELECT * FROM sync_connection_stats('partner');

SELECT uuid AS first FROM sync_create_transfer('partner', 'send', 'public.staff', status => 'pending_approval') \gset
SELECT uuid AS second FROM sync_create_transfer('partner', 'send', 'public.store', status => 'pending_approval') \gset
SELECT name, direction, status, downloads_left, records_left, approvals_waiting, last_success IS NOT NULL AS succeeded
FROM sync_overview;

SELECT table_name, status, approved_by = current_user AS by_me, approval_expires_at - approved_at AS good_for
FROM sync_approve_transfer(:'first');
SELECT table_name, status, denial_reason FROM sync_deny_transfer(:'second', 'not this quarter');
SELECT approvals_waiting FROM sync_overview;

\set VERBOSITY sqlstate
SELECT sync_approve_transfer(:'second');
\set VERBOSITY default
SELECT sync_approve_transfer('00000000-0000-0000-0000-000000000000');

-- The history outlives its connection, and an approval does not.
SELECT name FROM sync_delete_connection('partner');
SELECT connection, table_name, status, error_message FROM sync_list_transfers();

DROP EXTENSION pg_peersync;
