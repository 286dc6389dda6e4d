// HeapDigests remembers the digests that a query gives for one heap, and brings them up to date by reading
// only the pages that may have changed. README.md says why that is exact.
#pragma once

#include "tables/digests/cache_file.hpp"
#include "tables/digests/heap_rows.hpp"

namespace peersync::tables {

class HeapDigests : pg::NonCopyable {
public:
    struct Entry {
        wire::Digest digest;
        ItemPointerData tid;
        std::uint16_t unused = 0;
    };

    /// It is told how many more rows have been looked at.
    using Pace = std::function<void(std::int64_t rows)>;

    HeapDigests(const DigestQuery& query, const QueryStamp& stamp, Oid heap);

    /// Makes the digests those of the rows that the snapshot sees, and returns their summary. Call it once.
    wire::Summary refresh(SnapshotData* snapshot, const Pace& pace);

    void add_to(wire::Sketch& sketch, const wire::SketchShape& shape, std::size_t slice);
    /// Shows `visit` the entries in runs, the most recently changed first, until it returns false.
    void for_each_run(const std::function<bool(std::span<const Entry>)>& visit);

    /// Nothing that the functions above have given may be used unless this holds afterwards.
    [[nodiscard]] bool is_sound() const { return file_.is_sound(); }
    void condemn() { file_.condemn(); }

    [[nodiscard]] Oid heap() const { return heap_; }
    /// The number is greater for a heap whose digests changed later.
    [[nodiscard]] std::uint64_t last_change() const { return state_.last_change; }

private:
    /// The entries of a segment's pages are read and written together.
    struct Segment {
        std::uint64_t checksum = 0;
        std::uint32_t entries = 0;
        /// The value of State::changes after its last change.
        std::uint32_t change = 0;
    };

    struct State {
        /// No transaction before this one has written a tuple since the last refresh began.
        std::uint64_t horizon = 0;
        std::uint64_t last_change = 0;
        /// Set if the file has a sketch.
        std::uint64_t sketch_checksum = 0;
        std::uint32_t changes = 0;
        BlockNumber pages = 0;
    };

    class Refresh;

    void read_segment(std::size_t number, std::vector<Entry>& entries);
    wire::Sketch read_sketch();

    const DigestQuery& query_;
    Oid heap_;
    std::string stamp_;
    CacheFile file_;
    State state_;
    std::vector<Segment> segments_;
};

} // namespace peersync::tables
