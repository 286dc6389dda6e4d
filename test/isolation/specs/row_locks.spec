# A transaction that locks a row and then writes gets through beside a pull, and so does the pull.
#
# A write marked (*) waits only until the pull gives way, so the tester may or may not see it waiting.

setup {
    CREATE TABLE account (id int PRIMARY KEY, owner text, balance int CHECK (balance <> 150 OR pause()));
    INSERT INTO account VALUES (1, 'ada', 100), (2, 'bo', 0), (4, 'di', 400);
    CREATE TABLE payment (id int PRIMARY KEY, account int, amount int);
}
teardown { DROP TABLE account, payment; }

session puller
step p_begin { BEGIN; }
step p_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM account; }
step p_overwrite { SELECT * FROM pull('account', 'overwrite'); }
step p_mirror { SELECT * FROM pull('account', 'mirror'); }
step p_both { SELECT * FROM pull('account, payment', 'mirror'); }
step p_commit { COMMIT; }

session application
setup { BEGIN; }
step a_lock_2 { SELECT balance FROM account WHERE id = 2 FOR NO KEY UPDATE; }
step a_share_4 { SELECT balance FROM account WHERE id = 4 FOR SHARE; }
step a_key_share_2 { SELECT balance FROM account WHERE id = 2 FOR KEY SHARE; }
step a_update_2 { UPDATE account SET balance = 200 WHERE id = 2; }
step a_delete_4 { DELETE FROM account WHERE id = 4; }
step a_insert_3 { INSERT INTO account VALUES (3, 'mine', 0); }
step a_pay { INSERT INTO payment VALUES (9, 2, 90); }
step a_commit { COMMIT; }

session observer
step hold { DO 'BEGIN PERFORM pg_advisory_lock(1); END'; }
step release { DO 'BEGIN PERFORM pg_advisory_unlock(1); END'; }
step accounts { SELECT string_agg(a::text, ' ' ORDER BY id) AS accounts FROM account a; }

# The row lock comes before the pull. The counts show that the pull has matched its rows anew.
permutation a_lock_2 p_overwrite a_update_2(*) a_commit accounts
permutation a_lock_2 p_overwrite a_insert_3(*) a_commit accounts
permutation a_share_4 p_mirror a_delete_4(*) a_commit accounts
permutation a_lock_2 p_both a_pay(*) a_commit accounts

# The row lock comes while the pull is writing.
permutation hold p_overwrite a_lock_2 release a_update_2(*) a_commit accounts
permutation hold p_overwrite a_lock_2 a_update_2 release a_commit accounts

# What the pull has let through is newer than its snapshot.
permutation p_snapshot a_lock_2 p_overwrite a_update_2(*) a_commit p_commit accounts

# A lock that is only held makes the pull wait, unless an UPDATE would not wait for it either.
permutation a_lock_2 p_overwrite a_commit accounts
permutation a_key_share_2 a_share_4 p_overwrite a_commit accounts

# A lock that comes after the pull gets the pulled row, or none.
permutation p_begin p_mirror a_lock_2 p_commit a_commit
permutation p_begin p_mirror a_share_4 p_commit a_commit
