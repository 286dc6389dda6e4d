// Our strings are UTF-8; the server's are in the database's encoding.
#pragma once

#include <string>
#include <string_view>

namespace peersync::pg {

std::string from_server(std::string_view text);

/// A copy in the current memory context. Throws if the database's encoding cannot hold the text.
char* to_server(std::string_view text);

/// The same for a message, which must get through: what cannot be held becomes a question mark.
char* message_to_server(std::string_view text);

} // namespace peersync::pg
