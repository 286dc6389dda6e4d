-- The demo's database. Both servers get these tables; only the sender gets rows.
CREATE TYPE order_status AS ENUM ('open', 'paid', 'shipped');

CREATE TABLE customers (
    id    int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name  text NOT NULL,
    email text NOT NULL UNIQUE
);

CREATE TABLE products (
    id    int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name  text NOT NULL,
    price numeric(8, 2) NOT NULL CHECK (price > 0),
    tags  text[] NOT NULL DEFAULT '{}'
);

CREATE TABLE orders (
    id        bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    customer  int NOT NULL REFERENCES customers,
    status    order_status NOT NULL,
    placed_at timestamptz NOT NULL
);

CREATE TABLE order_lines (
    order_id bigint REFERENCES orders,
    product  int REFERENCES products,
    quantity int NOT NULL,
    PRIMARY KEY (order_id, product)
);
