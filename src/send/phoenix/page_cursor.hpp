#pragma once

#include "wire/common/json.hpp"

namespace peersync::send {

/// Proves that a request of pull-data goes on with a download that has been paid for. It is good for an hour,
/// and only with the same token, table and filter.
struct PageCursor {
    /// The key of the last row sent.
    wire::Json after;
    bool is_approved = false;

    /// Unset if the request has none. Throws `invalid_cursor`.
    static std::optional<PageCursor> in(const wire::Json& request);

    [[nodiscard]] std::string signed_for(const wire::Json& request) const;
};

} // namespace peersync::send
