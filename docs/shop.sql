-- The small shop that the manual's examples use. Load it into a database to follow them.
CREATE TABLE customers (id serial PRIMARY KEY, tenant_id int, full_name text, email text UNIQUE, password_hash text);
CREATE TABLE orders (id serial PRIMARY KEY, tenant_id int, customer_id int REFERENCES customers, status text,
                     placed_at timestamptz DEFAULT now());
CREATE TABLE products (id serial PRIMARY KEY, name text, price numeric(8, 2), updated_at timestamptz DEFAULT now());
CREATE VIEW open_orders AS SELECT id, customer_id FROM orders WHERE status = 'open';

INSERT INTO customers (tenant_id, full_name, email, password_hash) VALUES
    (7, 'Ada Lovelace', 'ada@example.org', 'x1'),
    (7, 'Alan Turing', 'alan@example.org', 'x2'),
    (8, 'Grace Hopper', 'grace@example.org', 'x3');
INSERT INTO orders (tenant_id, customer_id, status, placed_at) VALUES
    (7, 1, 'paid', '2026-03-01 09:00+00'),
    (7, 1, 'paid', '2026-03-02 09:00+00'),
    (7, 2, 'open', '2026-03-03 09:00+00'),
    (8, 3, 'open', '2026-03-04 09:00+00');
INSERT INTO products (name, price, updated_at) VALUES
    ('Tea', 4.50, '2026-03-01 09:00+00'),
    ('Teapot', 24.00, '2026-03-01 09:00+00');
