// This unit changes settings for a scope. At its end they go back to what they were, whoever changed them.
#pragma once

#include "pg/core/guard.hpp"

#include <string_view>

namespace peersync::pg {

class LocalSettings : NonCopyable {
public:
    LocalSettings();
    ~LocalSettings();

    void set(const char* name, std::string_view value) const;
    /// Keeps every name in our own SQL from meaning a user's object.
    void restrict_search_path() const { set("search_path", "pg_catalog, pg_temp"); }

private:
    int level_;
};

} // namespace peersync::pg
