"""Random schemas with random contents, and a plain model of what a pull should make of them."""
