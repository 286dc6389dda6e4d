// This header includes PostgreSQL's basic headers and makes them safe for C++. Any other server header must
// be included after it, inside extern "C".
#pragma once

extern "C" {
#include <postgres.h>

#include <fmgr.h>
#include <miscadmin.h>
#include <nodes/nodes.h>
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

#ifdef USE_ASSERT_CHECKING
/// With assertions, castNode() calls a function that does not accept a pointer to const.
inline const Node* castNodeImpl(NodeTag type, const void* node) {
    return castNodeImpl(type, const_cast<void*>(node));
}
#endif

#if PG_VERSION_NUM >= 160000
extern "C" {
#include <varatt.h>
}
#else
// Before 16 PGDLLEXPORT is empty, and the library hides every symbol that does not say otherwise.
#undef PGDLLEXPORT
#define PGDLLEXPORT __attribute__((visibility("default")))
#endif
