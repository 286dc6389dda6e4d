CREATE FUNCTION peersync.digest_cache_files()
RETURNS TABLE (connection_id bigint, heap oid, bytes bigint, last_used_at timestamptz)
LANGUAGE c AS 'MODULE_PATHNAME', 'peersync_digest_cache_files';

CREATE VIEW sync_digest_cache AS
SELECT c.name AS connection, c.direction, (pg_identify_object('pg_class'::regclass, f.heap, 0)).identity AS table_name,
       sum(f.bytes)::bigint AS size_bytes, max(f.last_used_at) AS last_used_at
FROM peersync.digest_cache_files() AS f
LEFT JOIN peersync.connection AS c ON c.id = f.connection_id
GROUP BY c.name, c.direction, f.heap;
COMMENT ON VIEW sync_digest_cache IS 'the tables and partitions whose digests are remembered for repeated pulls';
