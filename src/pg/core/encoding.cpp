#include "pg/core/encoding.hpp"

#include "pg/core/guard.hpp"

#include <algorithm>

extern "C" {
#include <mb/pg_wchar.h>
}

namespace peersync::pg {
namespace {

bool is_plain(char c) {
    return c != '\0' && !IS_HIGHBIT_SET(c);
}

char* copy_of(std::string_view text) {
    return call(pnstrdup, text.empty() ? "" : text.data(), text.size());
}

} // namespace

std::string from_server(std::string_view text) {
    const int encoding = GetDatabaseEncoding();
    if (encoding == PG_UTF8 || encoding == PG_SQL_ASCII || std::ranges::all_of(text, is_plain)) {
        return std::string{text};
    }
    const char* converted = call(pg_server_to_any, text.data(), static_cast<int>(text.size()), PG_UTF8);
    return converted == text.data() ? std::string{text} : std::string{converted};
}

char* to_server(std::string_view text) {
    if (std::ranges::all_of(text, is_plain)) {
        return copy_of(text);
    }
    char* converted = call(pg_any_to_server, text.data(), static_cast<int>(text.size()), PG_UTF8);
    return converted == text.data() ? copy_of(text) : converted;
}

} // namespace peersync::pg
