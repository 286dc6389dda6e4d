// A page cursor proves that a request of pull-data goes on with a download that has been counted. The site
// signs it, and it is good for an hour, with the same token, table and filter only.
#pragma once

#include "wire/common/json.hpp"

namespace peersync::send {

struct PageCursor {
    /// The key of the last row sent.
    wire::Json after;
    bool is_approved = false;

    /// The cursor in a request, if the request has one. Throws `invalid_cursor`.
    static std::optional<PageCursor> in(const wire::Json& request);

    [[nodiscard]] std::string signed_for(const wire::Json& request) const;
};

} // namespace peersync::send
