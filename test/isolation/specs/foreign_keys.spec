# No interleaving of a pull with writers of a table outside it leaves an orphan.

setup {
    CREATE TABLE account (id int PRIMARY KEY, owner text UNIQUE, balance int);
    INSERT INTO account VALUES (1, 'ada', 100), (2, 'bo', 200), (4, 'di', 400);
    CREATE TABLE payment (id int PRIMARY KEY, account int REFERENCES account, amount int);
}
teardown { DROP TABLE account, payment; }

session puller
step p_begin { BEGIN; }
step p_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM account; }
step p_accounts { SELECT * FROM pull('account', 'mirror'); }
step p_payments { SELECT * FROM pull('payment', 'overwrite'); }
step p_commit { COMMIT; }
step p_rollback { ROLLBACK; }

session application
step a_cascade {
    ALTER TABLE payment DROP CONSTRAINT payment_account_fkey, ADD FOREIGN KEY (account) REFERENCES account ON DELETE CASCADE;
}
step a_trade_owners { DELETE FROM account; INSERT INTO account VALUES (1, 'bo', 100), (2, 'ada', 200); }
step a_begin { BEGIN; }
step a_pay_1 { INSERT INTO payment VALUES (7, 1, 70); }
step a_pay_2 { INSERT INTO payment VALUES (8, 2, 80); }
step a_pay_4 { INSERT INTO payment VALUES (9, 4, 90); }
step a_lock_1 { SELECT owner FROM account WHERE id = 1 FOR UPDATE; }
step a_update_2 { UPDATE account SET balance = 0 WHERE id = 2; }
step a_delete_2 { DELETE FROM account WHERE id = 2; }
step a_insert_2 { INSERT INTO account VALUES (2, 'bo', 0); }
step a_commit { COMMIT; }
step a_rollback { ROLLBACK; }

session reader
step rows {
    SELECT (SELECT array_agg(id ORDER BY id) FROM account) AS accounts,
           (SELECT array_agg(account ORDER BY id) FROM payment) AS paid_to;
}

# The pull deletes the parent of a new child. The child is not deleted by a cascade either.
permutation a_begin a_pay_4 p_accounts a_commit rows
permutation a_begin a_pay_4 p_accounts a_rollback rows
permutation a_cascade a_begin a_pay_4 p_accounts a_commit rows
permutation p_snapshot a_pay_4 p_accounts p_commit rows
permutation a_cascade p_snapshot a_pay_4 p_accounts p_commit rows
permutation p_begin p_accounts a_pay_4 p_commit rows
permutation p_begin p_accounts a_pay_4 p_rollback rows

# The pull updates the parent but not its key, so neither waits.
permutation a_begin a_pay_1 p_accounts a_commit rows
permutation p_begin p_accounts a_pay_1 p_commit rows

# Parents that trade a unique value are still there for those who have waited.
permutation a_trade_owners p_begin p_accounts a_pay_2 p_commit rows
permutation a_trade_owners p_begin p_accounts a_lock_1 p_commit

# The pull adds children to a parent that is being deleted, or only updated.
permutation a_begin a_delete_2 p_payments a_commit rows
permutation a_begin a_delete_2 p_payments a_rollback rows
permutation p_begin p_payments a_delete_2 p_commit rows
permutation a_begin a_update_2 p_payments a_commit rows
permutation p_begin p_payments a_update_2 p_commit rows

# As for INSERT, the parent must be there both in the snapshot and now.
permutation p_snapshot a_delete_2 p_payments p_commit rows
permutation a_delete_2 p_snapshot a_insert_2 p_payments p_commit rows

# The application locks a parent and then adds a child, while the pull waits to check its own.
permutation a_begin a_lock_1 p_payments a_pay_1(*) a_commit rows
