"""Rows that are too large for the stream."""

from harness import refused


def test_a_row_of_over_a_gigabyte_is_refused_with_its_table_and_key(pair):
    takes = [f"take_{n}" for n in range(33)]
    columns = ", ".join(f"{take} text" for take in takes)
    pair.set_up(f"CREATE TABLE recording (id int PRIMARY KEY, {columns})", f"""
        CREATE TABLE tape AS SELECT repeat(repeat('a', 1024), 32 * 1024) AS sound;
        INSERT INTO recording (id) VALUES (1);
        INSERT INTO recording SELECT 2, {', '.join(['sound'] * len(takes))} FROM tape""")
    with refused("not_supported", "public.recording", "(id)=(2)", "1 GB"):
        pair.pull("recording")
    assert pair.pull("recording", filter="id <> 2")[0].created == 1
