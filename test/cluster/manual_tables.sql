-- What the manual's examples take for granted. An example that names another table adds it here.
CREATE TABLE customer (id int PRIMARY KEY, tenant_id int, email text, full_name text, password_hash text);
CREATE TABLE orders (id serial PRIMARY KEY, tenant_id int, customer_id int REFERENCES customer, status text,
                     placed_at timestamptz);
CREATE TABLE users (id serial PRIMARY KEY, email text UNIQUE, password_hash text);
CREATE TABLE customers (id int PRIMARY KEY);
CREATE TABLE posts (id int PRIMARY KEY);
CREATE TABLE film (id int PRIMARY KEY);
CREATE TABLE actor (id int PRIMARY KEY);

INSERT INTO customer VALUES (1, 7, 'ada@example.org', 'Ada Lovelace', 'x');
INSERT INTO orders VALUES (1, 7, 1, 'paid', now());
INSERT INTO users VALUES (1, 'ada@example.org', 'x');

-- Targets, which are no tables of the sender's: '*' would pull them too.
CREATE PROCEDURE make_targets() LANGUAGE plpgsql AS $$
DECLARE
    name name;
BEGIN
    CREATE SCHEMA import;
    CREATE TABLE import.people (LIKE users INCLUDING ALL);
    CREATE SCHEMA prod_copy;
    FOR name IN SELECT tablename FROM pg_tables WHERE schemaname = 'public' LOOP
        EXECUTE format('CREATE TABLE prod_copy.%1$I (LIKE %1$I INCLUDING ALL)', name);
    END LOOP;
END
$$;

-- pg_cron serves one database of a cluster. This runs the command at once instead.
CREATE SCHEMA cron;
CREATE FUNCTION cron.schedule(name text, schedule text, command text) RETURNS void LANGUAGE plpgsql
AS 'BEGIN EXECUTE command; END';
