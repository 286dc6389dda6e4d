-- The values that a connection serves.
CREATE EXTENSION pg_peersync;
SET client_min_messages = error;
SELECT sync_enable('https://sync.example.com/shop');
RESET client_min_messages;
CREATE DOMAIN postcode AS text CHECK (VALUE LIKE 'SW%');
CREATE TABLE users (
    id int PRIMARY KEY, email varchar(40) NOT NULL, full_name text, phone char(12), login varchar(6) UNIQUE,
    password_hash text NOT NULL, born date, plan varchar(4), postcode postcode,
    shouted text GENERATED ALWAYS AS (upper(full_name)) STORED,
    hash_length int GENERATED ALWAYS AS (length(password_hash)) STORED
);
CREATE UNIQUE INDEX ON users (lower(email));
CREATE TABLE visit (user_id bigint PRIMARY KEY, email text);
INSERT INTO users VALUES (1, 'one@example.org', 'First User', '555-0101', 'user01', 'x', '1990-05-17', 'gold', 'SW1');
INSERT INTO visit VALUES (1, 'one@example.org');

SELECT name FROM sync_create_connection('laptop');

-- Each connection has a random key. This file needs the same results every time.
UPDATE peersync.connection SET mask_key = 'the key of this regression test';

SELECT jsonb_pretty(masks) FROM sync_update_connection('laptop', masks => '{
    "users.id": "hash", "visit.user_id": "hash", "*.email": " Email ", "users.full_name": "name",
    "users.phone": "phone", "users.login": "hash", "users.password_hash": "omit", "users.postcode": null,
    "users.born": {"sql": "date_trunc(''year'', users.born)"}, "users.plan": {"constant": "free"}
}');

-- A value has the same mask in every table, and generated columns derive from the masked values.
SELECT jsonb_pretty(record) FROM sync_preview('laptop', 'users') AS record;
SELECT * FROM sync_preview('laptop', 'visit');

-- A mask that cannot fit is refused when it is set.
SELECT sync_update_connection('laptop', masks => '{"users.emial": "email"}');
SELECT sync_update_connection('laptop', masks => '{"email": "email"}');
SELECT sync_update_connection('laptop', masks => '{"users.email": "scramble"}');
SELECT sync_update_connection('laptop', masks => '{"users.email": "null"}');
SELECT sync_update_connection('laptop', masks => '{"users.email": {"constant": "nobody@example.com"}}');
SELECT sync_update_connection('laptop', masks => '{"users.login": "email"}');
SELECT sync_update_connection('laptop', masks => '{"users.born": "hash"}');
SELECT sync_update_connection('laptop', masks => '{"users.plan": {"constant": "platinum"}}');
SELECT sync_update_connection('laptop', masks => '{"users.postcode": "hash"}');
SELECT sync_update_connection('laptop', masks => '{"users.born": {"sql": "id"}}');
SELECT sync_update_connection('laptop', masks => '{"users.plan": {"sql": "random()"}}');
CREATE TABLE badge (
    code text PRIMARY KEY CHECK (code LIKE 'B-%'), label text UNIQUE NULLS NOT DISTINCT, holder text,
    initial text NOT NULL GENERATED ALWAYS AS (left(holder, 1)) STORED
);
INSERT INTO badge VALUES ('B-1', 'first', 'Ada');
SELECT sync_update_connection('laptop', masks => '{"badge.label": "null"}');
SELECT sync_update_connection('laptop', masks => '{"badge.holder": "null"}');
SELECT sync_update_connection('laptop', masks => '{"badge.code": {"sql": "nullif(code, code)"}}');
SELECT sync_update_connection('laptop', masks => '{"badge.code": "hash"}');
DROP TABLE badge;

-- Both ends of a foreign key need the same mask, and the same room for it.
CREATE TABLE invitation (login varchar(6) REFERENCES users (login), email varchar(20) UNIQUE);
CREATE TABLE reminder (email text REFERENCES invitation (email));
SELECT name FROM sync_update_connection('laptop',
    masks => '{"users.password_hash": "omit", "users.login": "hash", "*.email": "email"}');
SELECT name FROM sync_update_connection('laptop',
    masks => '{"users.password_hash": "omit", "*.login": "hash", "*.email": "email", "reminder.email": "null"}');
DROP TABLE invitation, reminder;

-- The most specific entry wins, and a wildcard covers columns that are added later.
SELECT name FROM sync_update_connection('laptop', allowed_tables => '{visit}',
    masks => '{"visit.*": "null", "visit.user_id": "keep", "*.ssn": "null"}');
ALTER TABLE visit ADD note text DEFAULT 'private';
SELECT * FROM sync_preview('laptop', 'visit');

-- A mask follows its column and its table.
SELECT name FROM sync_update_connection('laptop', allowed_tables => '{visit*}',
    masks => '{"visit.email": "null", "visit.note": "keep"}');
ALTER TABLE visit DROP note;
ALTER TABLE visit RENAME email TO contact;
ALTER TABLE visit RENAME contact TO note;
ALTER TABLE visit RENAME TO visits;
SELECT * FROM sync_preview('laptop', 'visits');

-- One that stops fitting stops the export.
ALTER TABLE visits ALTER note SET NOT NULL;
SELECT * FROM sync_preview('laptop', 'visits');
ALTER TABLE visits DROP note;
SELECT * FROM sync_preview('laptop', 'visits');
SELECT * FROM sync_preview('laptop', 'users');

DROP EXTENSION pg_peersync;
DROP TABLE users, visits;
DROP DOMAIN postcode;
