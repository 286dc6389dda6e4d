// PhoenixReading gets the rows of one table from a PhoenixKit sender. It gives either all of them or an
// error.
//
// Senders differ. Newer ones page by key and say which page is the last. The oldest cut the table off without
// saying so, and their answer counts only if it has as many rows as the table. Otherwise the table is read
// again by offset, where a concurrent change can skip or repeat rows. Such a reading is checked as far as it
// can be, but `mirror` never deletes by it.
#pragma once

#include "receive/phoenix/client.hpp"

#include <unordered_set>

namespace peersync::receive {

class PhoenixReading {
public:
    /// Throws `invalid_filter` unless the filter is a list or a range of primary keys.
    PhoenixReading(PhoenixClient& client, const wire::TableDescription& table,
                   const wire::TableRequest& request, policy::Strategy strategy);

    /// Returns nothing after the last page.
    std::optional<PhoenixPage> next_page();

private:
    enum class Stage { starting, by_key, by_offset, previewing, done };

    PhoenixPage first_page();
    PhoenixPage page_by_key();
    PhoenixPage page_by_offset();
    PhoenixPage page_of_preview();
    [[nodiscard]] Error not_whole(std::string_view why) const;

    PhoenixClient& client_;
    std::string name_;
    bool mirrors_;
    wire::Json filter_;
    Stage stage_;
    wire::Json position_ = wire::Json::object();
    std::int64_t offset_ = 0;
    /// The table's number of rows, or in a preview the offset to stop at.
    std::int64_t end_;
    std::unordered_set<std::size_t> seen_;
};

} // namespace peersync::receive
