INSERT INTO customers (name, email)
SELECT 'Customer ' || n, 'customer' || n || '@example.com' FROM generate_series(1, 200) n;

INSERT INTO products (name, price, tags) VALUES
    ('Green tea', 4.50, '{tea}'), ('Black tea', 3.90, '{tea}'), ('Espresso beans', 12.00, '{coffee,beans}'),
    ('Teapot', 29.00, '{tea,ware}'), ('Grinder', 54.00, '{coffee,ware}');

INSERT INTO orders (customer, status, placed_at)
SELECT 1 + n * 7 % 200, (enum_range(NULL::order_status))[1 + n % 3], now() - n * interval '17 minutes'
FROM generate_series(1, 5000) n;

INSERT INTO order_lines
SELECT orders.id, products.id, 1 + orders.id % 4 FROM orders JOIN products ON (orders.id + products.id) % 5 < 2;

ANALYZE;
