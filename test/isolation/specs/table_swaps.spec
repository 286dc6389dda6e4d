# A pull that has waited for a table writes to whatever has the table's name afterwards.

setup {
    CREATE TABLE account (id int PRIMARY KEY, owner text, balance int);
    INSERT INTO account VALUES (1, 'ada', 100), (2, 'bo', 200), (4, 'di', 400);
    CREATE TABLE payment (id int PRIMARY KEY, account int, amount int);
    CREATE TABLE spare (balance int, id int PRIMARY KEY, owner text);
    INSERT INTO spare VALUES (0, 2, 'spare');
    CREATE SCHEMA attic;
}
teardown {
    SET client_min_messages = warning;
    DROP SCHEMA attic CASCADE;
    DROP TABLE IF EXISTS spare CASCADE;
    DROP TABLE IF EXISTS account, payment, retired;
}

session puller
step p_accounts { SELECT * FROM pull('account', 'mirror'); }
step p_both { SELECT * FROM pull('account, payment', 'mirror'); }
step p_import {
    SELECT created, updated FROM sync_import_records('account', jsonb_build_object('id', 2, 'balance', 7), 'overwrite');
}
step p_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM payment; }
step p_commit { COMMIT; }

session migration
setup { BEGIN; }
step m_retire { ALTER TABLE account RENAME TO retired; }
step m_promote { ALTER TABLE spare RENAME TO account; }
step m_move_away { ALTER TABLE account SET SCHEMA attic; }
step m_drop { DROP TABLE account; }
step m_partition {
    CREATE TABLE account (LIKE retired INCLUDING ALL) PARTITION BY RANGE (id);
    ALTER TABLE account ATTACH PARTITION retired FOR VALUES FROM (1) TO (10);
}
step m_view { CREATE VIEW account AS TABLE spare; }
step m_hold { LOCK account; }
step m_swap_payment { ALTER TABLE payment RENAME TO retired; CREATE TABLE payment (LIKE retired INCLUDING ALL); }
step m_commit { COMMIT; }
step m_rollback { ROLLBACK; }

session reader
step accounts { SELECT string_agg(a::text, ' ' ORDER BY id) AS accounts FROM account a; }
step retired { SELECT string_agg(r::text, ' ' ORDER BY id) AS retired FROM retired r; }
step moved { SELECT string_agg(a::text, ' ' ORDER BY id) AS moved FROM attic.account a; }
step payments { SELECT count(*) AS payments FROM payment; }

# The table that takes the name has other rows, and another order of columns.
permutation m_retire m_promote p_accounts m_commit accounts retired
permutation m_retire m_promote p_import m_commit accounts retired
permutation m_retire m_promote p_snapshot p_accounts m_commit p_commit accounts retired
permutation m_retire m_promote p_accounts m_rollback accounts
permutation m_move_away m_promote p_accounts m_commit accounts moved
permutation m_drop m_promote p_accounts m_commit accounts

# The old table has become a partition of the new one.
permutation m_retire m_partition p_accounts m_commit accounts

# Nothing has the name any more, or a view has.
permutation m_retire p_accounts m_commit retired
permutation m_drop p_accounts m_commit
permutation m_retire m_view p_accounts m_commit retired

# One table is replaced while the pull waits for another.
permutation m_hold p_both m_swap_payment m_commit payments retired
