-- Which tables a connection serves.
CREATE EXTENSION pg_peersync;
SET client_min_messages = error;
SELECT sync_enable('https://sync.example.com/shop');
RESET client_min_messages;
CREATE TABLE film (id int);
CREATE TABLE film_actor (id int);
CREATE TABLE "Film" (id int);
CREATE TABLE salary (id int);
CREATE VIEW film_list AS TABLE film;
CREATE SCHEMA hr;
CREATE TABLE hr.film (id int);
CREATE TABLE hr."Salary" (id int);
CREATE TABLE payment (year int) PARTITION BY LIST (year);
CREATE TABLE payment_2025 PARTITION OF payment FOR VALUES IN (2025);

CREATE FUNCTION served(connection text) RETURNS text LANGUAGE sql AS $$
    SELECT string_agg(name, ', ' ORDER BY name COLLATE "C")
    FROM (SELECT oid::regclass::text AS name FROM pg_class
          WHERE relkind IN ('r', 'p', 'v') AND relnamespace IN ('public'::regnamespace, 'hr'::regnamespace)) AS every
    WHERE sync_table_allowed(connection, name)
$$;

-- A wildcard covers no view, no catalog and nothing of an extension.
SELECT name FROM sync_create_connection('partner');
SELECT served('partner');
SELECT name, sync_table_allowed('partner', name)
FROM unnest('{pg_authid, pg_catalog.pg_class, peersync.connection, sync_connections, not_there_yet}'::text[]) AS name;

-- An entry that opens is read narrowly: public only, and the exact name wins.
SELECT name FROM sync_update_connection('partner', allowed_tables => '{Film, film_*}');
SELECT served('partner');
SELECT name FROM sync_update_connection('partner', allowed_tables => '{FILM, film_list, hr.*}');
SELECT served('partner');
SELECT name FROM sync_update_connection('partner', allowed_tables => '{flim, pg_catalog.pg_authid, peersync.*}');
SELECT served('partner');

-- An entry that hides is read broadly: any schema, any letter case, partitions too.
SELECT name FROM sync_update_connection('partner', excluded_tables => '{salary, payment, secrets}',
                                        reset => '{allowed_tables}');
SELECT served('partner');

-- It follows a table that is renamed, moved or detached, also one that was made after the rule.
CREATE TABLE secrets (id int);
ALTER TABLE secrets RENAME TO notes;
ALTER INDEX salary RENAME TO wage;
ALTER TABLE wage SET SCHEMA hr;
CREATE TABLE payment_2026 PARTITION OF payment FOR VALUES IN (2026);
ALTER TABLE payment DETACH PARTITION payment_2026;
SELECT served('partner');

-- Taking the entry away frees what it followed.
SELECT name FROM sync_update_connection('partner', excluded_tables => '{salary, payment}');
SELECT served('partner');

SELECT sync_requires_approval('partner', 'film');
SELECT name FROM sync_update_connection('partner', approval_mode => 'per_table', auto_approve_tables => '{film}');
SELECT name, sync_requires_approval('partner', name) FROM unnest('{film, hr.film, film_actor}'::text[]) AS name;
SELECT name FROM sync_update_connection('partner', approval_mode => 'require_approval');
SELECT sync_requires_approval('partner', 'film');

DROP EXTENSION pg_peersync;
DROP FUNCTION served;
DROP VIEW film_list;
DROP TABLE film, film_actor, "Film", notes, payment, payment_2026, hr.film, hr."Salary", hr.wage;
DROP SCHEMA hr;
