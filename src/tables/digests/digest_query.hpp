// A DigestQuery says which rows a comparison is about, and how each is digested. Both sides of a pull make
// one, and all that is remembered about it is held against its stamp.
#pragma once

#include "tables/schema/source.hpp"
#include "wire/stream/difference.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::tables {

struct DigestQuery {
    Source source;
    std::optional<wire::Condition> filter;
    /// The columns of a row that `digest_of` gets.
    std::vector<std::string> columns;
    /// The request has the comparison, and the forms of the columns.
    wire::TableRequest request;
    std::string encoding;
    std::function<wire::Digest(const pg::RowView&)> digest_of;
    /// The table is plain, and the reader may ask for `tableoid` and `ctid`.
    bool has_addresses = false;
    pg::Sees sees = pg::Sees::own_snapshot;
    std::int64_t connection_id = 0;

    /// Selects the columns, and then the address if there is one.
    [[nodiscard]] pg::Select select(const pg::RowStore* stand_in = nullptr) const;
};

struct QueryStamp {
    /// It is the same whenever a connection repeats a pull.
    std::string name;
    /// It differs whenever the same tuple might give another digest, or none.
    std::string meaning;
};

/// Returns nothing unless each row's digest follows from its tuple and the stamp alone.
std::optional<QueryStamp> stamp_of(const DigestQuery& query);

/// Returns a text that differs whenever a heap's tuples may have been replaced or be read in another way.
std::string stamp_of_storage(const pg::OpenRelation& heap);

} // namespace peersync::tables
