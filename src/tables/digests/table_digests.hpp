// TableDigests has a digest for each row of a query, under one snapshot. It takes them from the cache where
// that is known to be exact, and from a scan otherwise; its users cannot tell which.
//
// The cache may turn out to be damaged at any time. The functions then give nothing, and all rows must be
// sent.
#pragma once

#include "pg/executor/row_fetcher.hpp"
#include "tables/digests/digest_log.hpp"
#include "tables/digests/digest_set.hpp"
#include "tables/digests/heap_digests.hpp"

#include <list>

namespace peersync::tables {

using Digests = DigestLog<wire::Digest>;

/// Shows `visit` the digests in sets that fit in memory. Returns whether it took all of them.
bool takes_all(Digests& digests, const std::function<void(DigestSet&)>& visit);

class TableDigests : pg::NonCopyable {
public:
    explicit TableDigests(DigestQuery query) : query_{std::move(query)} {}

    /// Reads the rows, with the current user's rights. Call it once, before the other functions. `pace` is
    /// told now and then how many rows have been looked at.
    void read(const std::function<void(std::int64_t rows)>& pace);

    [[nodiscard]] const wire::Summary& summary() const { return summary_; }
    std::optional<wire::Sketch> sketch(const wire::SketchShape& shape, std::size_t slice);

    /// Adds the addresses of the rows with these digests to the store, if there is one. Returns whether there
    /// was one for each.
    [[nodiscard]] bool locate(Digests& wanted, pg::RowStore* addresses);
    /// Reads the rows with these digests again. Returns null if any is missing or has another digest by now.
    std::unique_ptr<pg::RowStore> collect(Digests& wanted);

private:
    struct LoggedRow {
        wire::Digest digest;
        pg::RowAddress address;
    };

    bool read_from_cache(const pg::Cursor& rows, const std::vector<Oid>& heaps, const QueryStamp& stamp,
                         const HeapDigests::Pace& pace);
    void scan(pg::Cursor& rows, const HeapDigests::Pace& pace);
    /// Returns the rows in the order of their addresses.
    std::vector<LoggedRow> find(DigestSet& wanted);
    bool fetch(std::span<const LoggedRow> rows, SnapshotData* snapshot, pg::RowStore& found);
    [[nodiscard]] bool is_sound() const;

    DigestQuery query_;
    wire::Summary summary_;
    /// Rows can be had from HeapRows.
    bool can_fetch_ = false;
    // The digests are in one of these two.
    std::list<HeapDigests> remembered_;
    DigestLog<LoggedRow> scanned_;
};

} // namespace peersync::tables
