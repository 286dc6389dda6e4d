// PostgreSQL's basic headers, made safe for C++. Include any further ones after this, in extern "C".
#pragma once

extern "C" {
#include <postgres.h>

#include <fmgr.h>
#include <miscadmin.h>
}

// port.h points these at the server's own versions, which breaks standard headers that come later.
#undef fprintf
#undef printf
#undef snprintf
#undef sprintf
#undef strerror
#undef strerror_r
#undef vfprintf
#undef vprintf
#undef vsnprintf
#undef vsprintf
#undef gettext
#undef dgettext
#undef ngettext
#undef dngettext

#if PG_VERSION_NUM >= 160000
extern "C" {
#include <varatt.h>
}
#else
// Before 16 this is empty, and the library hides every symbol that does not say otherwise.
#undef PGDLLEXPORT
#define PGDLLEXPORT __attribute__((visibility("default")))
#endif
