# DDL that runs CONCURRENTLY waits for older snapshots, also for that of a pull which is waiting for it. The pull
# then gives up with 40P01, so that the DDL is not left half done.

setup {
    CREATE TABLE account (id int PRIMARY KEY, owner text, balance int);
    INSERT INTO account VALUES (1, 'ada', 100), (2, 'bo', 200), (4, 'di', 400);
    CREATE INDEX by_owner ON account (owner);
    CREATE TABLE payment (id int PRIMARY KEY, account int, amount int) PARTITION BY RANGE (id);
    CREATE TABLE early PARTITION OF payment FOR VALUES FROM (1) TO (5);
    CREATE TABLE late PARTITION OF payment FOR VALUES FROM (5) TO (10);
}
teardown { DROP TABLE IF EXISTS account, payment, late; }

session puller
step p_begin { BEGIN; }
step p_read_payments { SELECT count(*) FROM payment; }
step p_accounts { SELECT * FROM pull('account', 'mirror'); }
step p_payments { SELECT * FROM pull('payment', 'mirror'); }
step p_commit { COMMIT; }

session builder
step b_create { CREATE UNIQUE INDEX CONCURRENTLY by_balance ON account (balance); }
step b_reindex { REINDEX INDEX CONCURRENTLY by_owner; }
step b_detach { ALTER TABLE payment DETACH PARTITION late CONCURRENTLY; }
step b_done { }

session writer
step w_write { BEGIN; UPDATE account SET balance = 0 WHERE id = 2; }
step w_commit { COMMIT; }
step indexes {
    SELECT indexrelid::regclass AS index, indisvalid AS valid FROM pg_index, bt_index_check(indexrelid, true)
    WHERE indrelid = 'account'::regclass ORDER BY indexrelid::regclass::text;
}
step partitions { SELECT inhrelid::regclass AS partition FROM pg_inherits WHERE inhparent = 'payment'::regclass; }

# The pull queues behind a build. Once the build is done, it can be repeated.
permutation w_write b_create(p_accounts) p_accounts w_commit b_done p_accounts indexes
permutation w_write b_reindex(p_accounts) p_accounts w_commit b_done p_accounts indexes

# The build queues behind the pull, and finds its rows.
permutation p_begin p_accounts b_create p_commit indexes
permutation p_begin p_accounts b_reindex p_commit indexes

# The partition is being detached when the pull begins, or the pull is there first.
permutation p_begin p_read_payments b_detach p_payments p_commit partitions
permutation p_begin p_payments b_detach p_commit partitions
