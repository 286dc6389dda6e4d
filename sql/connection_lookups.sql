-- Finding connections.
CREATE EXTENSION pg_peersync;
SET client_min_messages = error;
-- Sync stays disabled, so that no site is called.
SELECT name FROM sync_create_connection('staging', 'https://staging.example.com/shop', approve => true,
                                        token => 'the-token-of-staging', expires_at => now() + '3 hours');
SELECT name FROM sync_create_connection('partner', expires_at => now() + '1 hour');
SELECT name FROM sync_create_connection('from staging', 'https://staging.example.com/shop', 'receiver', true,
                                        token => 'the-token-that-staging-gave', expires_at => now() + '3 days');

-- By name, id or uuid, as text or as the type itself.
SELECT name FROM sync_get_connection(' Staging ');
SELECT name FROM sync_get_connection(2);
SELECT name FROM sync_get_connection('2');
SELECT found.name FROM sync_connections AS c, sync_get_connection(c.uuid) AS found WHERE c.id = 3;
SELECT found.name FROM sync_connections AS c, sync_get_connection(upper(c.uuid::text)) AS found WHERE c.id = 3;
SELECT name FROM sync_get_connection('nobody');
SELECT name FROM sync_get_connection('99999999999999999999999');

SELECT name, direction, status FROM sync_list_connections();
SELECT name FROM sync_list_connections('Sender', 'ACTIVE');
SELECT name FROM sync_list_connections(row_limit => 1, row_offset => 1);
SELECT name FROM sync_list_connections(status => 'paused');
SELECT name FROM sync_list_connections(row_limit => -1);
SELECT sync_count_connections(), sync_count_connections('sender'), sync_count_connections(status => 'pending');

SELECT name FROM sync_expiring_soon();
SELECT name FROM sync_expiring_soon(100);

-- A URL may be typed in any of its forms.
SELECT name FROM sync_find_by_site_url('HTTPS://Staging.Example.com:443/shop/');
SELECT name FROM sync_find_by_site_url('https://staging.example.com/shop', 'receiver');

SELECT name FROM sync_find_by_token('the-token-of-staging');
SELECT name FROM sync_find_by_token('a-guess');
SELECT encode(sha256('the-token-that-staging-gave'), 'hex') AS hash \gset
SELECT name FROM sync_find_by_site_url_and_hash('https://staging.example.com/shop', :'hash');
SELECT name FROM sync_find_by_site_url_and_hash('https://other.example.com/shop', :'hash');
SELECT name FROM sync_find_by_hash_and_direction(upper(:'hash'), 'receiver');
SELECT name FROM sync_find_by_hash_and_direction(:'hash', 'sender');

DROP EXTENSION pg_peersync;
