-- A schema with one of nearly everything that pg_dump carries.
CREATE SCHEMA "App";
CREATE SCHEMA api;
CREATE SCHEMA extensions;
COMMENT ON SCHEMA "App" IS 'the application''s own';
CREATE EXTENSION "uuid-ossp" SCHEMA extensions;
CREATE EXTENSION pg_trgm;
CREATE EXTENSION btree_gist;
CREATE COLLATION "App".bytewise (locale = 'C');
CREATE TYPE "App".state AS ENUM ('new', 'it''s sold');
CREATE TYPE "App".span AS RANGE (subtype = float8, subtype_diff = float8mi, multirange_type_name = "App".spans);
CREATE FUNCTION "App".is_code(text) RETURNS boolean IMMUTABLE RETURN $1 ~ '^[A-Z]+$';
CREATE DOMAIN "App".code AS text COLLATE "App".bytewise DEFAULT 'A' CONSTRAINT shaped CHECK ("App".is_code(VALUE));
COMMENT ON CONSTRAINT shaped ON DOMAIN "App".code IS 'capitals';
CREATE TYPE "App".pair AS (code "App".code, states "App".state[]);
COMMENT ON COLUMN "App".pair.code IS 'of a composite';
CREATE SEQUENCE receipt_number AS integer START 100 CACHE 1 CYCLE;
CREATE SEQUENCE shared_number;

CREATE TABLE "App".item (
    id bigint GENERATED ALWAYS AS IDENTITY (SEQUENCE NAME "App".item_numbers START 10),
    ref uuid NOT NULL DEFAULT extensions.uuid_generate_v4(),
    code "App".code,
    kind varchar(9) CHECK (kind IN ('a', 'b')),
    state "App".state DEFAULT 'new',
    title text COLLATE "POSIX",
    span "App".span,
    pair "App".pair,
    shout text GENERATED ALWAYS AS (upper(title)) STORED,
    number bigint DEFAULT nextval('shared_number'),
    PRIMARY KEY (id) WITH (fillfactor = 80),
    UNIQUE (ref),
    EXCLUDE USING gist (number WITH =, span WITH &&)
) WITH (fillfactor = 70, autovacuum_enabled = off, toast.autovacuum_enabled = off);
ALTER TABLE "App".item ALTER title SET STORAGE EXTERNAL, ALTER title SET COMPRESSION pglz,
    ALTER title SET STATISTICS 500, ALTER code SET (n_distinct = 4), REPLICA IDENTITY USING INDEX item_ref_key,
    CLUSTER ON item_pkey;
CREATE INDEX by_title ON "App".item USING gist (title gist_trgm_ops (siglen = 32)) WHERE state = 'new';
CREATE INDEX by_range ON "App".item USING brin (id) WITH (pages_per_range = 4);
CREATE STATISTICS "App".item_kinds (ndistinct) ON kind, state FROM "App".item;
COMMENT ON TABLE "App".item IS 'what is sold';
COMMENT ON COLUMN "App".item.title IS 'as shown';
COMMENT ON INDEX "App".by_range IS 'small';

CREATE FUNCTION "App".next_label() RETURNS text BEGIN ATOMIC SELECT 'L' || count(*) FROM "App".item; END;
CREATE UNLOGGED TABLE scratch (label text DEFAULT "App".next_label(), item "App".item);
ALTER TABLE scratch REPLICA IDENTITY FULL;

CREATE TABLE vehicle (id serial PRIMARY KEY, colour text NOT NULL DEFAULT 'red' CHECK (colour <> ''));
CREATE TABLE bike (gears int, colour text) INHERITS (vehicle);
ALTER TABLE ONLY bike ALTER colour SET DEFAULT 'green';

CREATE TABLE sale (id int, day date, item bigint REFERENCES "App".item, note text DEFAULT '', PRIMARY KEY (id, day))
    PARTITION BY RANGE (day);
CREATE TABLE sale_old PARTITION OF sale FOR VALUES FROM (MINVALUE) TO ('2026-01-01') PARTITION BY HASH (id);
CREATE TABLE api.sale_old_0 PARTITION OF sale_old FOR VALUES WITH (MODULUS 1, REMAINDER 0);
CREATE TABLE sale_new PARTITION OF sale (note NOT NULL DEFAULT 'new', CHECK (id > 0)) DEFAULT WITH (fillfactor = 90);
CREATE INDEX own_name ON sale_new (item);
CREATE INDEX ON sale (item);

CREATE TABLE log (entry text);
CREATE FUNCTION note(text) RETURNS void LANGUAGE sql AS 'INSERT INTO public.log VALUES ($1)';
CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql SET work_mem = '1MB'
    AS $$BEGIN PERFORM public.note(TG_OP); RETURN NULL; END$$;
CREATE TRIGGER audited AFTER INSERT OR UPDATE ON sale FOR EACH ROW EXECUTE FUNCTION audit();
CREATE TRIGGER always_audited AFTER INSERT ON vehicle FOR EACH ROW EXECUTE FUNCTION audit();
ALTER TABLE vehicle ENABLE ALWAYS TRIGGER always_audited;
COMMENT ON TRIGGER audited ON sale IS 'for the log';
CREATE RULE kept AS ON DELETE TO log DO INSTEAD NOTHING;
ALTER TABLE "App".item ENABLE ROW LEVEL SECURITY;
CREATE POLICY unsold ON "App".item FOR SELECT USING (state = 'new');

CREATE VIEW api.items WITH (security_barrier) AS SELECT id, title FROM "App".item GROUP BY id;
COMMENT ON COLUMN api.items.title IS 'of a view';
CREATE TRIGGER through_view INSTEAD OF INSERT ON api.items FOR EACH ROW EXECUTE FUNCTION audit();
CREATE MATERIALIZED VIEW api.tally AS SELECT count(*) AS items FROM api.items;
CREATE UNIQUE INDEX ON api.tally (items);
CREATE VIEW api.doubled AS SELECT 2 * items AS items FROM api.tally;
CREATE MATERIALIZED VIEW api.a_report AS TABLE api.doubled;
CREATE PROCEDURE api.tidy(INOUT days int DEFAULT 7) LANGUAGE sql AS 'SELECT days';
CREATE AGGREGATE api.joined(text) (SFUNC = textcat, STYPE = text, INITCOND = '');
CREATE FUNCTION api.size_of("App".pair) RETURNS int IMMUTABLE RETURN cardinality(($1).states);
CREATE CAST ("App".pair AS int) WITH FUNCTION api.size_of("App".pair);
CREATE OPERATOR api.## (FUNCTION = api.size_of, RIGHTARG = "App".pair);
CREATE TEXT SEARCH DICTIONARY api.bare (TEMPLATE = simple);
CREATE TEXT SEARCH CONFIGURATION api.words (COPY = simple);
ALTER TEXT SEARCH CONFIGURATION api.words ALTER MAPPING FOR word WITH api.bare;

INSERT INTO "App".item (kind, title, span, pair) VALUES ('a', 'One', '[1,2)', ('B', '{new}')), ('b', 'Two', NULL, NULL);
INSERT INTO scratch (item) SELECT item FROM "App".item;
INSERT INTO vehicle DEFAULT VALUES;
INSERT INTO bike (gears) VALUES (3);
INSERT INTO sale VALUES (1, '2025-01-01', 10), (2, '2026-06-01', 11);
ALTER TABLE bike ADD CONSTRAINT many CHECK (gears > 5) NOT VALID;
SELECT nextval('receipt_number');
REFRESH MATERIALIZED VIEW api.tally;
REFRESH MATERIALIZED VIEW api.a_report;
