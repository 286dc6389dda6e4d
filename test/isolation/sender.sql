-- What the peer "src" offers to every spec. No spec changes it.

CREATE TABLE account (id int PRIMARY KEY, owner text, balance int);
INSERT INTO account VALUES (1, 'ada', 150), (2, 'bo', 200), (3, 'cy', 300);

CREATE TABLE payment (id int PRIMARY KEY, account int, amount int);
INSERT INTO payment VALUES (1, 1, 10), (2, 2, 20);
