// LocalDigests has the digests of a target's rows in scope, and finds those rows again by them.
#pragma once

#include "receive/match/local_rows.hpp"
#include "tables/digests/table_digests.hpp"
#include "tables/scan/row_hasher.hpp"

namespace peersync::receive {

/// Returns whether the import needs to know which rows here the sender has no equal of.
bool needs_differing_rows(const Target& target);

class LocalDigests : pg::NonCopyable {
public:
    LocalDigests(const Target& target, const Filter& filter, const wire::TableRequest& request,
                 const std::string& encoding, std::int64_t connection_id);

    [[nodiscard]] const wire::Summary& summary() const { return digests_.summary(); }
    std::optional<wire::Sketch> sketch(const wire::SketchShape& shape, std::size_t slice) {
        return digests_.sketch(shape, slice);
    }

    /// Returns whether each of these digests has its row.
    bool has_all(tables::Digests& wanted) { return digests_.locate(wanted, nullptr); }
    /// Returns the locators of the rows with these digests, or null unless each has its row.
    std::unique_ptr<pg::RowStore> locate(tables::Digests& wanted);

private:
    wire::Digest digest_of(const pg::RowView& row);
    void copy_rows(tables::Digests& wanted, pg::RowStore& copies);

    const Target& target_;
    Filter filter_;
    tables::RowHasher hasher_;
    tables::TableDigests digests_;
};

} // namespace peersync::receive
