-- A connection's settings: their defaults, changing and resetting them, and bad values.
CREATE EXTENSION pg_peersync;
SET client_min_messages = error;
SELECT sync_enable('https://sync.example.com/shop');
RESET client_min_messages;
CREATE TABLE film (id int PRIMARY KEY);
CREATE TABLE staff (id int PRIMARY KEY);
SET TimeZone = UTC;
SET DateStyle = ISO;

CREATE VIEW settings AS
SELECT approval_mode, allowed_tables, excluded_tables, auto_approve_tables, max_downloads, max_records_total,
       max_records_per_request, rate_limit_requests_per_minute, has_download_password, ip_whitelist,
       allowed_hours_start, allowed_hours_end, time_zone, expires_at, run_as = current_user AS runs_as_creator,
       default_conflict_strategy, metadata
FROM sync_connections;

SELECT name FROM sync_create_connection('partner');
\x on
TABLE settings;

SELECT name FROM sync_update_connection('partner', name => 'reseller',
    approval_mode => ' Per_Table ', allowed_tables => ARRAY['film, staff', ' film '], excluded_tables => '{staff}',
    auto_approve_tables => '{film}', max_downloads => 10, max_records_total => 5000, max_records_per_request => 500,
    rate_limit_requests_per_minute => 30, download_password => 'open sesame',
    ip_whitelist => '{192.0.2.0/24, 2001:db8::1}', allowed_hours_start => 22, allowed_hours_end => 6,
    time_zone => 'europe/berlin', expires_at => '2999-01-01', default_conflict_strategy => 'MERGE',
    metadata => '{"ticket": 123456789012345678901234567890}');
TABLE settings;
\x off

-- NULL leaves a setting alone; reset brings its default back.
SELECT max_downloads, max_records_total, has_download_password
FROM sync_update_connection('reseller', max_downloads => NULL, reset => '{Max_Records_Total, download_password}');

-- The audit trail has what changed. A call that changes nothing leaves no entry.
SELECT max_downloads FROM sync_update_connection('reseller', max_downloads => 10);
SELECT details FROM sync_audit ORDER BY id DESC LIMIT 1;

SELECT sync_update_connection('reseller', max_downloads => -1);
SELECT sync_update_connection('reseller', max_records_per_request => 0);
SELECT sync_update_connection('reseller', rate_limit_requests_per_minute => 0);
SELECT sync_update_connection('reseller', allowed_hours_end => 25);
SELECT sync_update_connection('reseller', allowed_hours_end => 22);
SELECT sync_update_connection('reseller', reset => '{allowed_hours_end}');
SELECT sync_update_connection('reseller', time_zone => 'Mars/Olympus');
SELECT sync_update_connection('reseller', time_zone => 'UTC+2');
SELECT sync_update_connection('reseller', site_url => 'file:///srv/shop');
SELECT sync_update_connection('reseller', approval_mode => 'ask');
SELECT sync_update_connection('reseller', download_password => '');
SELECT sync_update_connection('reseller', ip_whitelist => '{NULL}');
SELECT sync_update_connection('reseller', excluded_tables => '{a.b.c}');
SELECT sync_update_connection('reseller', allowed_tables => '{""}');
SELECT name FROM sync_update_connection('reseller', excluded_tables => '{staff%}');
SELECT sync_update_connection('reseller', run_as => 'regress_nobody');
SELECT sync_update_connection('reseller', metadata => '[]');
SELECT sync_update_connection('reseller', max_downloads => 1, reset => '{max_downloads}');
SELECT sync_update_connection('reseller', reset => '{colour}');
SELECT sync_update_connection('reseller', auto_sync_enabled => true);
SELECT sync_create_connection('other', allowed_tables => NULL);

-- Limits are the sender's to set.
SELECT sync_create_connection('prod', 'https://prod.example.com', 'receiver', max_downloads => 1);

DROP VIEW settings;
DROP EXTENSION pg_peersync;
DROP TABLE film, staff;
