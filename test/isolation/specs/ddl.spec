# A pull obeys the DDL that it has waited for, and DDL waits for a pull that is writing.

setup {
    CREATE TABLE account (id int PRIMARY KEY, owner text, balance int CHECK (balance <> 150 OR pause()));
    INSERT INTO account VALUES (1, 'ada', 100), (2, 'bo', 200), (4, 'di', 400);
    CREATE TABLE person (name text PRIMARY KEY);
    INSERT INTO person VALUES ('ada'), ('bo'), ('di');
    CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.owner := upper(NEW.owner); RETURN NEW; END';
}
teardown { DROP TABLE account, person; DROP FUNCTION shout; }

session puller
step p_mirror { SELECT * FROM pull('account', 'mirror'); }
step p_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM person; }
step p_commit { COMMIT; }

session migration
step m_begin { BEGIN; }
step m_check { ALTER TABLE account ADD CONSTRAINT not_cy CHECK (owner <> 'cy'); }
step m_foreign_key { ALTER TABLE account ADD FOREIGN KEY (owner) REFERENCES person; }
step m_column { ALTER TABLE account ADD opened text DEFAULT 'earlier'; ALTER TABLE account ALTER opened SET DEFAULT 'now'; }
step m_retype { ALTER TABLE account ALTER balance TYPE numeric(6, 1); }
step m_drop_column { ALTER TABLE account DROP owner; }
step m_trigger { CREATE TRIGGER shout BEFORE INSERT OR UPDATE ON account FOR EACH ROW EXECUTE FUNCTION shout(); }
step m_rule { CREATE RULE meet AS ON INSERT TO account DO ALSO INSERT INTO person VALUES ('someone new'); }
step m_index { CREATE INDEX by_balance ON account (balance); }
step m_truncate { TRUNCATE account; }
step m_commit { COMMIT; }

session observer
step hold { DO 'BEGIN PERFORM pg_advisory_lock(1); END'; }
step release { DO 'BEGIN PERFORM pg_advisory_unlock(1); END'; }
step accounts { SELECT string_agg(a::text, ' ' ORDER BY id) AS accounts FROM account a; }
step people { SELECT count(*) AS people FROM person; }
step check_index { SELECT count(*) AS sound FROM bt_index_check('by_balance', heapallindexed => true); }

# The DDL comes first.
permutation m_begin m_check p_mirror m_commit accounts
permutation m_begin m_foreign_key p_mirror m_commit accounts
permutation m_begin m_column p_mirror m_commit accounts
permutation m_begin m_retype p_mirror m_commit accounts
permutation m_begin m_drop_column p_mirror m_commit accounts
permutation m_begin m_trigger p_mirror m_commit accounts
permutation m_begin m_rule p_mirror m_commit people
permutation m_begin m_index p_mirror m_commit check_index
permutation m_begin m_truncate p_mirror m_commit accounts

# DDL that is newer than the caller's snapshot applies as well.
permutation p_snapshot m_check p_mirror p_commit accounts
permutation p_snapshot m_foreign_key p_mirror p_commit accounts
permutation p_snapshot m_column m_trigger p_mirror p_commit accounts

# The pull comes first, and the DDL meets its rows.
permutation hold p_mirror m_check(p_mirror) release accounts
permutation hold p_mirror m_foreign_key(p_mirror) release accounts
permutation hold p_mirror m_retype(p_mirror) release accounts
permutation hold p_mirror m_trigger(p_mirror) release accounts
permutation hold p_mirror m_index(p_mirror) release check_index
permutation hold p_mirror m_truncate(p_mirror) release accounts
