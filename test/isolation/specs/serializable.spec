# At SERIALIZABLE a pull's reads and writes count as those of SQL do. Each transaction here reads what the other
# writes, so one of them must fail.

setup {
    CREATE TABLE account (id int PRIMARY KEY, owner text, balance int);
    INSERT INTO account VALUES (1, 'ada', 100), (2, 'bo', 200), (4, 'di', 400);
    CREATE TABLE report (total int);
}
teardown { DROP TABLE account, report; }

session puller
step p_begin { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step p_read_report { SELECT count(*) FROM report; }
step p_write_report { INSERT INTO report VALUES (0); }
step p_update_1 { SELECT * FROM pull('account', 'overwrite', 'id = 1'); }
step p_match_2 { SELECT * FROM pull('account', 'overwrite', 'id = 2'); }
step p_insert_3 { SELECT * FROM pull('account', 'skip', 'id = 3'); }
step p_delete_4 { SELECT * FROM pull('account', 'mirror', 'id = 4'); }
step p_find_none { SELECT * FROM pull('account', 'mirror', 'id > 4'); }
step p_compare { SELECT * FROM pull('account', 'overwrite', 'id = 2', method => 'delta'); }
step p_commit { COMMIT; }

session other
step o_empty { TRUNCATE account; }
step o_begin { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step o_read_accounts { SELECT sum(balance) FROM account; }
step o_look_up_3 { SET LOCAL enable_seqscan = off; SELECT count(*) FROM account WHERE id = 3; }
step o_read_report { SELECT count(*) FROM report; }
step o_write_report { INSERT INTO report VALUES (1); }
step o_update_2 { UPDATE account SET balance = 0 WHERE id = 2; }
step o_insert_5 { INSERT INTO account VALUES (5, 'ed', 500); }
step o_commit { COMMIT; }

# Write skew: the other transaction has read what the pull updates, inserts or deletes.
permutation o_begin o_read_accounts p_begin p_read_report p_update_1 p_commit o_write_report o_commit
permutation o_begin o_look_up_3 p_begin p_read_report p_insert_3 p_commit o_write_report o_commit
permutation o_begin o_read_accounts p_begin p_read_report p_delete_4 p_commit o_write_report o_commit
permutation o_empty o_begin o_look_up_3 p_begin p_read_report p_insert_3 p_commit o_write_report o_commit

# It reads past the pull's uncommitted row.
permutation p_begin p_read_report p_insert_3 o_begin o_read_accounts o_write_report p_commit o_commit

# It has committed, so the pull is the one to fail.
permutation p_begin p_read_report o_begin o_read_accounts o_write_report o_commit p_update_1 p_commit

# The pull has only read: a row that needed no change, its digest, or a range with no row to delete.
permutation o_begin o_read_report p_begin p_match_2 p_write_report p_commit o_update_2 o_commit
permutation o_begin o_read_report p_begin p_compare p_write_report p_commit o_update_2 o_commit
permutation o_begin o_read_report p_begin p_find_none p_write_report p_commit o_insert_5 o_commit

# With a dependency in one direction only, both commit.
permutation o_begin o_read_accounts p_begin p_update_1 p_commit o_write_report o_commit
