# A pull matches and routes rows by the partitions that the table has once the pull holds its locks.

setup {
    CREATE TABLE account (id int PRIMARY KEY, owner text, balance int) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF account FOR VALUES FROM (1) TO (3);
    CREATE TABLE rest PARTITION OF account DEFAULT;
    INSERT INTO account VALUES (1, 'ada', 100), (2, 'bo', 200);
    CREATE TABLE high (balance int, owner text, id int NOT NULL);
    INSERT INTO high VALUES (0, 'cy', 3), (400, 'di', 4);
}
teardown { DROP TABLE IF EXISTS account, low, high; }

session puller
step p_begin { BEGIN; }
step p_mirror { SELECT * FROM pull('account', 'mirror'); }
step p_update_1 { SELECT * FROM pull('account', 'overwrite', 'id = 1'); }
step p_commit { COMMIT; }

session other
step o_many {
    DO $$ BEGIN
        FOR n IN 10..50 LOOP
            EXECUTE format('CREATE TABLE part_%s PARTITION OF account FOR VALUES FROM (%1$s) TO (%s)', n, n + 1);
        END LOOP;
    END $$;
}
step o_begin { BEGIN; }
step o_attach { ALTER TABLE account ATTACH PARTITION high FOR VALUES FROM (3) TO (5); }
step o_detach { ALTER TABLE account DETACH PARTITION low; }
step o_write_low { UPDATE low SET balance = balance + 1; }
step o_write_part_20 { INSERT INTO part_20 VALUES (20, 'ed', 0); }
step o_insert_3 { INSERT INTO rest VALUES (3, 'mine', 0); }
step o_commit { COMMIT; }
step accounts { SELECT tableoid::regclass AS partition, * FROM account ORDER BY id; }
step low { SELECT * FROM low ORDER BY id; }

permutation o_begin o_attach p_mirror o_commit accounts
permutation o_begin o_detach p_mirror o_commit accounts low
permutation p_begin p_update_1 o_attach p_commit accounts

# A writer that names a partition takes turns with the pull as well.
permutation o_begin o_write_low p_mirror o_commit accounts
permutation p_begin p_mirror o_write_low p_commit accounts

# Of many partitions, only those that the pull reads or writes are locked.
permutation o_many p_begin p_update_1 o_write_part_20 o_write_low p_commit accounts
permutation o_many o_begin o_write_low p_update_1 o_commit accounts

# They are locked only as a statement would lock them, so the pull meets a writer's key as INSERT would.
permutation o_many o_begin o_insert_3 p_mirror o_commit accounts
