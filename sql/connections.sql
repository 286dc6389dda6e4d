-- Making connections, and their statuses.
CREATE EXTENSION pg_peersync;
SET client_min_messages = error;
SELECT sync_enable('https://sync.example.com/shop');
RESET client_min_messages;
CREATE TABLE film (id int PRIMARY KEY);

-- The token and the invite are shown this once.
SELECT name, status, length(token) AS token_length, invite IS NOT NULL AS has_invite, registration
FROM sync_create_connection(' staging ');

SELECT status, approved_by = current_user AS by_me FROM sync_approve_connection('staging');
SELECT status, suspended_reason FROM sync_suspend_connection('staging', 'maintenance');
SELECT sync_approve_connection('staging');
SELECT status, suspended_reason FROM sync_reactivate_connection('staging');
SELECT sync_reactivate_connection('staging');
SELECT status, revoked_reason FROM sync_revoke_connection('staging', 'contract ended');
SELECT sync_reactivate_connection('staging');
SELECT sync_suspend_connection('staging');
SELECT sync_regenerate_token('staging');
SELECT name, status FROM sync_delete_connection('staging');
SELECT sync_approve_connection('staging');

SELECT action, connection, reason FROM sync_audit WHERE connection = 'staging';

-- Names are unique in any letter case, and none can be taken for an id or a uuid.
SELECT name, status FROM sync_create_connection('Partner', approve => true, allowed_tables => '{film}',
                                                token => 'a-token-that-we-chose-ourselves');
SELECT name FROM sync_create_connection('partner');
SELECT name FROM sync_create_connection('42');
SELECT name FROM sync_create_connection('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11');
SELECT name FROM sync_create_connection('  ');
SELECT name FROM sync_create_connection('other', token => 'a-token-that-we-chose-ourselves');
SELECT name FROM sync_create_connection('other', token => 'two words');
SELECT name FROM sync_create_connection('other', direction => 'both');
SELECT name FROM sync_create_connection('short', allowed_tables => '{}', token => 'hunter2');

-- A new token ends the old one.
SELECT token AS new_token FROM sync_regenerate_token('partner') \gset
SELECT * FROM sync_validate_connection('a-token-that-we-chose-ourselves');
SELECT * FROM sync_validate_connection(:'new_token');

-- A receiver connection can be made without asking the peer.
SELECT name, status, invite
FROM sync_create_connection('prod', 'https://prod.example.com/shop', 'Receiver', token => 'the-token-that-prod-gave-us');
SELECT name FROM sync_create_connection('nowhere', direction => 'receiver');
SELECT sync_regenerate_token('prod');
SELECT sync_disconnect('partner');
SELECT name FROM sync_disconnect('prod');

-- What sync_connect() refuses before it calls anyone.
SELECT sync_connect('prod', 'https://prod.example.com/shop');
SELECT sync_connect('prod', 'https://prod.example.com/shop', code => 'ABCD-1234');
SELECT sync_connect('partner', 'https://prod.example.com/shop', token => 'the-token-that-prod-gave-us');

-- A disabled site calls nobody.
SELECT sync_disable();
SELECT registration FROM sync_create_connection('branch', 'https://branch.example.com', allowed_tables => '{}');

DROP EXTENSION pg_peersync;
DROP TABLE film;
