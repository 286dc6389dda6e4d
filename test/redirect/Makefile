MODULES = redirect
EXTENSION = redirect
DATA = redirect--1.sql
PG_CFLAGS = -Werror -O0
override with_llvm = no

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

# The compiler that built the server may not be on this machine.
CC := $(if $(shell command -v $(firstword $(CC))),$(CC),cc)
