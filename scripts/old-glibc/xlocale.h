/* A PostgreSQL that was built with an old glibc, as conda-forge's is, asks for this header. Newer ones lack it. */
#include <locale.h>
