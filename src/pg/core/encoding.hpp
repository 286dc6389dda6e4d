// These functions convert text where it enters or leaves PostgreSQL. A std::string is always UTF-8, while the
// server's strings are in the database's encoding.
#pragma once

#include <string>
#include <string_view>

namespace peersync::pg {

std::string from_server(std::string_view text);

/// Returns a copy in the current memory context. Throws if the database's encoding cannot hold the text.
char* to_server(std::string_view text);

} // namespace peersync::pg
