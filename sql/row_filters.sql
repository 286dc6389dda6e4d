-- The rows that a connection serves.
CREATE EXTENSION pg_peersync;
SET client_min_messages = error;
SELECT sync_enable('https://sync.example.com/shop');
RESET client_min_messages;
CREATE TABLE orders (id int PRIMARY KEY, tenant_id int) PARTITION BY RANGE (id);
CREATE TABLE orders_old PARTITION OF orders FOR VALUES FROM (1) TO (10);
CREATE TABLE orders_new PARTITION OF orders DEFAULT;
CREATE TABLE line (id int PRIMARY KEY, order_id int);
INSERT INTO orders VALUES (1, 7), (2, 8), (3, NULL), (11, 7), (12, 8);
INSERT INTO line VALUES (100, 1), (200, 2);

CREATE FUNCTION ids(table_name text) RETURNS jsonb LANGUAGE sql
RETURN (SELECT jsonb_agg(record -> 'id') FROM sync_preview('tenant', table_name) AS record);

SELECT name FROM sync_create_connection('tenant', row_filters => '{
    " Orders ": "tenant_id = 7 -- one connection a tenant",
    "line": "EXISTS (SELECT FROM orders WHERE orders.id = line.order_id AND tenant_id = 7)"
}');
SELECT ids('orders') AS orders, ids('orders_old') AS orders_old, ids('line') AS line;

-- A partition's filter holds in its parent too. Filters that meet in one row must all pass.
SELECT name FROM sync_update_connection('tenant', row_filters => '{"orders_old": "orders_old.id = 2 OR id = 3"}');
SELECT ids('orders') AS orders, ids('orders_old') AS orders_old;
SELECT name FROM sync_update_connection('tenant', row_filters => '{"orders_old": "id = 2 OR id = 3", "orders": "tenant_id = 8"}');
SELECT ids('orders') AS orders, ids('orders_old') AS orders_old;

-- Filters are checked when they are set.
SELECT sync_update_connection('tenant', row_filters => '{"orders": "tenant = 7"}');
SELECT sync_update_connection('tenant', row_filters => '{"*": "tenant_id = 7"}');
SELECT sync_update_connection('tenant', row_filters => '{"orders": "tenant_id"}');
SELECT sync_update_connection('tenant', row_filters => '{"orders": "true) OR (true"}');
SELECT sync_update_connection('tenant', row_filters => '{"orders": "true; DROP TABLE line"}');
SELECT sync_update_connection('tenant', row_filters => '{"orders": "false UNION SELECT"}');
SELECT sync_update_connection('tenant', row_filters => '{"orders": 7}');
SELECT sync_update_connection('tenant', row_filters => '{"orders": "random() < 0.1"}');
SELECT name FROM sync_update_connection('tenant', row_filters => '{"orders": "orders.tenant_id = 7", "invoice": false}');

-- A filter does not pass on to the tables that refer to its rows.
CREATE TABLE refund (order_id int REFERENCES orders);
SELECT name FROM sync_update_connection('tenant', row_filters => '{"orders": "tenant_id = 7"}');
SELECT name FROM sync_update_connection('tenant', row_filters => '{"orders": "orders.tenant_id = 7", "refund": true}');
DROP TABLE refund;

-- A filter follows its table. If it stops fitting, the table is not served until it is mended.
ALTER TABLE orders RENAME TO purchase;
ALTER TABLE purchase DETACH PARTITION orders_new;
SELECT ids('purchase') AS purchase, ids('orders_new') AS orders_new;
ALTER TABLE purchase RENAME tenant_id TO customer_id;
SELECT sync_preview('tenant', 'purchase');

-- A view has no rules but its own.
CREATE VIEW all_orders AS TABLE purchase;
SELECT name FROM sync_update_connection('tenant', allowed_tables => '{all_orders}');

DROP FUNCTION ids;
DROP EXTENSION pg_peersync;
DROP VIEW all_orders;
DROP TABLE purchase, orders_new, line;
