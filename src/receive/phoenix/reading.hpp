#pragma once

#include "receive/phoenix/client.hpp"

#include <unordered_set>

namespace peersync::receive {

/// Gets the rows of one table from a PhoenixKit sender, all of them or an error.
///
/// Senders differ. Newer ones page by key and say which page is the last. The oldest cut the table off
/// without a word, so their answer counts only if it has as many rows as the table. Otherwise the table is
/// read again by offset, which a concurrent change can make skip or repeat rows. That is checked as far as it
/// can be, and is never enough for `mirror` to delete by.
class PhoenixReading {
public:
    PhoenixReading(PhoenixClient& link, const wire::TableDescription& table,
                   const wire::TableRequest& request, policy::Strategy strategy);

    /// Unset at the end.
    std::optional<PhoenixPage> next_page();

private:
    enum class Stage { starting, by_key, by_offset, previewing, done };

    PhoenixPage first_page();
    PhoenixPage page_by_key();
    PhoenixPage page_by_offset();
    PhoenixPage page_of_preview();
    [[nodiscard]] Error not_whole(std::string_view why) const;

    PhoenixClient& link_;
    std::string name_;
    bool mirrors_;
    wire::Json filter_;
    Stage stage_;
    wire::Json position_ = wire::Json::object();
    std::int64_t offset_ = 0;
    /// Of rows in all, or in a preview the offset to stop at.
    std::int64_t end_;
    std::unordered_set<std::size_t> seen_;
};

} // namespace peersync::receive
