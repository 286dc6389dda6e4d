# A pull loses every deadlock over tables, in whichever order the other transaction writes to them.

setup {
    CREATE TABLE account (id int PRIMARY KEY, owner text, balance int);
    INSERT INTO account VALUES (1, 'ada', 100), (2, 'bo', 200), (4, 'di', 400);
    CREATE TABLE payment (id int PRIMARY KEY, account int, amount int);
}
teardown { DROP TABLE account, payment; }

session puller
step p_begin { BEGIN; }
step p_accounts { SELECT * FROM pull('account', 'mirror'); }
step p_payments { SELECT * FROM pull('payment', 'mirror'); }
step p_both { SELECT * FROM pull('account, payment', 'mirror'); }
step p_commit { COMMIT; }

session application
setup { BEGIN; }
step a_account { UPDATE account SET balance = 0 WHERE id = 2; }
step a_payment { INSERT INTO payment VALUES (9, 2, 90); }
step a_pull_both { SELECT * FROM pull('payment, account', 'mirror'); }
step a_commit { COMMIT; }
step accounts { SELECT string_agg(a::text, ' ' ORDER BY id) AS accounts FROM account a; }

permutation a_account p_both a_payment a_commit accounts
permutation a_payment p_both a_account(*) a_commit accounts

# The pull cannot give back the locks of an earlier statement, so it fails.
permutation p_begin p_accounts a_payment a_account(p_payments) p_payments(*) p_commit a_commit accounts

# Two pulls that name their tables in opposite orders take turns.
permutation a_pull_both p_both a_commit
