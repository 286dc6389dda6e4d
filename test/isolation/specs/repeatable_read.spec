# At REPEATABLE READ a pull fails with 40001 if a row that it relies on has changed since the caller's snapshot.

setup {
    CREATE TABLE account (id int PRIMARY KEY, owner text, balance int);
    INSERT INTO account VALUES (1, 'ada', 100), (2, 'bo', 200), (4, 'di', 400);
}
teardown { DROP TABLE account; }

session puller
step p_begin { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM account; }
step p_skip { SELECT * FROM pull('account', 'skip'); }
step p_overwrite { SELECT * FROM pull('account', 'overwrite'); }
step p_mirror { SELECT * FROM pull('account', 'mirror'); }
step p_delta { SELECT * FROM pull('account', 'overwrite', method => 'delta'); }
step p_sees { SELECT string_agg(a::text, ' ' ORDER BY id) AS seen FROM account a; }
step p_commit { COMMIT; }
step p_by_default { SET default_transaction_isolation = 'repeatable read'; }
step p_skip_alone { SELECT created, skipped FROM sync_pull('src', 'account', 'skip'); }
teardown { RESET default_transaction_isolation; }

session writer
step w_begin { BEGIN; }
step w_update_1 { UPDATE account SET balance = balance + 1 WHERE id = 1; }
step w_catch_up_1 { UPDATE account SET balance = 150 WHERE id = 1; }
step w_update_2 { UPDATE account SET balance = balance + 1 WHERE id = 2; }
step w_delete_2 { DELETE FROM account WHERE id = 2; }
step w_insert_3 { INSERT INTO account VALUES (3, 'mine', 0); }
step w_renumber_4 { UPDATE account SET id = 3 WHERE id = 4; }
step w_update_4 { UPDATE account SET balance = balance + 1 WHERE id = 4; }
step w_delete_4 { DELETE FROM account WHERE id = 4; }
step w_insert_5 { INSERT INTO account VALUES (5, 'ed', 500); }
step w_lock_all { SELECT count(*) FROM (SELECT FROM account FOR UPDATE) locked; }
step w_drop_key { ALTER TABLE account DROP CONSTRAINT account_pkey; }
step w_commit { COMMIT; }
step w_rollback { ROLLBACK; }
step accounts { SELECT string_agg(a::text, ' ' ORDER BY id) AS accounts FROM account a; }

# No update is lost, whether the writer has committed before the pull or while the pull waits.
permutation p_begin w_update_1 p_overwrite p_commit accounts
permutation p_begin w_begin w_update_1 p_overwrite w_commit p_commit accounts

# The pull fails too where only one of the snapshot and the latest rows calls for a write.
permutation p_begin w_catch_up_1 p_overwrite p_commit
permutation p_begin w_update_2 p_overwrite p_commit
permutation p_begin w_update_2 p_delta p_commit
permutation p_begin w_delete_2 p_skip p_commit

# A key that has appeared since the snapshot is a conflict, not a duplicate.
permutation p_begin w_insert_3 p_skip p_commit
permutation p_begin w_renumber_4 p_overwrite p_commit

# Rows that the sender lacks matter to mirror only.
permutation p_begin w_update_4 w_insert_5 p_overwrite p_sees p_commit accounts
permutation p_begin w_update_4 p_mirror p_commit
permutation p_begin w_delete_4 p_mirror p_commit
permutation p_begin w_insert_5 p_mirror p_commit

# Without a key, any row may be the one that matches.
permutation w_drop_key p_begin w_insert_5 p_skip p_commit

# A row lock and a change that was rolled back are no conflicts.
permutation p_begin w_lock_all p_mirror p_sees p_commit
permutation p_begin w_begin w_update_1 w_insert_3 p_mirror w_rollback p_sees p_commit

# Outside a transaction block, skip goes by the latest rows.
permutation p_by_default w_begin w_insert_3 p_skip_alone w_commit accounts
