# At READ COMMITTED a pull and a writer take turns, and the second works on what the first has left.

setup {
    CREATE TABLE account (id int PRIMARY KEY, owner text, balance int);
    INSERT INTO account VALUES (1, 'ada', 100), (2, 'bo', 200), (4, 'di', 400);
}
teardown { DROP TABLE account; }

session puller
step p_begin { BEGIN; SELECT count(*) FROM account; }
step p_mirror { SELECT * FROM pull('account', 'mirror'); }
step p_delta { SELECT * FROM pull('account', 'mirror', method => 'delta'); }
step p_dry_run { SELECT * FROM pull('account', 'mirror', dry_run => true); }
step p_commit { COMMIT; }
step p_rollback { ROLLBACK; }

session writer
step w_begin { BEGIN; }
step w_change { UPDATE account SET balance = 0 WHERE id = 2; INSERT INTO account VALUES (3, 'cy', 300), (5, 'ed', 5); }
step w_add_one { UPDATE account SET balance = balance + 1; }
step w_insert { INSERT INTO account VALUES (3, 'mine', 0); }
step w_pull { SELECT * FROM pull('account', 'mirror'); }
step w_commit { COMMIT; }
step w_rollback { ROLLBACK; }

session reader
step accounts { SELECT string_agg(a::text, ' ' ORDER BY id) AS accounts FROM account a; }

# The pull sees the rows of a writer that it has waited for, also when it compares digests.
permutation w_begin w_change p_mirror w_commit accounts
permutation w_begin w_change p_delta w_commit accounts
permutation w_begin w_change p_mirror w_rollback accounts

# What the caller read earlier does not matter.
permutation p_begin w_change p_mirror p_commit accounts

# Readers see none of the pull until it commits. A writer then adds to the pulled rows, or meets their keys.
permutation p_begin p_mirror accounts w_add_one p_commit accounts
permutation p_begin p_mirror w_insert p_commit accounts
permutation p_begin p_mirror w_insert p_rollback accounts

# The second of two pulls finds nothing to do, unless the first is rolled back.
permutation p_begin p_mirror w_pull p_commit
permutation p_begin p_mirror w_pull p_rollback

# A dry run neither waits for a writer nor holds one up.
permutation w_begin w_change p_begin p_dry_run w_commit w_add_one p_commit accounts
