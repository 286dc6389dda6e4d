-- What all random schemas share.

CREATE DOMAIN size AS int CHECK (VALUE >= 0);
CREATE DOMAIN known_size AS size NOT NULL;

CREATE TABLE log (position bigserial, root text, operation text, phase text, entry text, raised text);

-- A volatile default that numbers the rows of a table.
CREATE FUNCTION next_number(relation text) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
    numbered int;
BEGIN
    EXECUTE 'SELECT count(number) FROM ' || relation INTO numbered;
    RETURN numbered;
END $$;

-- Plain SQL leaves triggers out through the setting trial.triggers, since ALTER TABLE is refused while events
-- are pending. A stand-in acts for a REPLICA trigger then. Pulls always run under 'declared'.
CREATE FUNCTION acts(enabled text) RETURNS boolean LANGUAGE sql STABLE
RETURN CASE current_setting('trial.triggers')
    WHEN 'declared' THEN enabled <> 'STAND-IN'
    WHEN 'left out' THEN enabled IN ('ALWAYS', 'STAND-IN')
    WHEN 'none' THEN false
END;

-- A BEFORE trigger may not read the generated column, and the numbers depend on the order of the rows.
CREATE FUNCTION shown(fields jsonb, timing text) RETURNS text LANGUAGE sql IMMUTABLE
RETURN (fields - 'number' - CASE timing WHEN 'BEFORE' THEN 'twice' ELSE '' END)::text;

-- Every trigger logs what it sees, and has its effect on the rows that bear its mark. The effect is 'veto',
-- a SQLSTATE to raise, or new values as JSON. Under trial.lenient an error is only logged.
CREATE FUNCTION observe() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    root text := TG_ARGV[0];
    enabled text := TG_ARGV[1];
    phase text := TG_ARGV[2];
    mark text := TG_ARGV[3];
    name text := concat_ws(' ', rtrim(TG_NAME, '_'), TG_TABLE_NAME, TG_OP);
    effect text;
    seen text;
BEGIN
    -- A constraint trigger has asked in its WHEN clause, at the time of the event.
    IF phase <> 'CONSTRAINT' AND NOT public.acts(enabled) THEN
        RETURN coalesce(NEW, OLD);
    END IF;

    IF TG_LEVEL = 'ROW' THEN
        seen := concat(public.shown(to_jsonb(OLD), TG_WHEN), ' -> ', public.shown(to_jsonb(NEW), TG_WHEN));
        IF mark IN ('any', coalesce(NEW.mark, OLD.mark)::text) THEN
            effect := TG_ARGV[4];
        END IF;
    ELSIF TG_ARGV[4] = 'transition' THEN
        -- PostgreSQL has no generated values here for rows routed to a partition with another column order.
        IF TG_OP <> 'INSERT' THEN
            INSERT INTO public.log (root, operation, phase, entry)
            SELECT root, TG_OP, 'TRANSITION',
                   concat_ws(' ', name, 'old', public.shown(to_jsonb(r) - 'twice', TG_WHEN))
            FROM old_rows r;
        END IF;
        IF TG_OP <> 'DELETE' THEN
            INSERT INTO public.log (root, operation, phase, entry)
            SELECT root, TG_OP, 'TRANSITION',
                   concat_ws(' ', name, 'new', public.shown(to_jsonb(r) - 'twice', TG_WHEN))
            FROM new_rows r;
        END IF;
    END IF;

    INSERT INTO public.log (root, operation, phase, entry, raised)
    VALUES (root, TG_OP, phase, concat_ws(' ', name, seen), substring(effect FROM '^[0-9A-Z]{5}$'));

    IF effect = 'veto' THEN
        RETURN NULL;
    ELSIF effect LIKE '{%' THEN
        RETURN jsonb_populate_record(NEW, effect::jsonb);
    ELSIF effect <> '' AND NOT current_setting('trial.lenient')::boolean THEN
        RAISE 'trigger % objects', TG_NAME USING ERRCODE = effect;
    END IF;
    RETURN coalesce(NEW, OLD);
END $$;

-- The SQLSTATE of each statement, all of which are undone.
CREATE FUNCTION outcomes(statements text[]) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    statement text;
BEGIN
    FOREACH statement IN ARRAY statements LOOP
        BEGIN
            PERFORM set_config('trial.triggers', 'none', true);
            EXECUTE statement;
            RAISE USING ERRCODE = 'TDONE';
        EXCEPTION WHEN OTHERS THEN
            RETURN NEXT SQLSTATE;
        END;
    END LOOP;
END $$;

-- Raises an error if amcheck finds fault with one of these tables or their B-trees.
CREATE FUNCTION check_storage(relations regclass[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    fault text;
BEGIN
    SELECT msg INTO fault FROM unnest(relations) relation, public.verify_heapam(relation, check_toast => true);
    IF FOUND THEN
        RAISE data_corrupted USING MESSAGE = fault;
    END IF;
    PERFORM public.bt_index_parent_check(indexrelid, heapallindexed => true, rootdescend => true)
    FROM pg_index JOIN pg_class ON pg_class.oid = indexrelid
    WHERE indrelid = ANY (relations) AND relam = (SELECT oid FROM pg_am WHERE amname = 'btree');
END $$;
