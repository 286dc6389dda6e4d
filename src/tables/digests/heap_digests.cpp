#include "tables/digests/heap_digests.hpp"

extern "C" {
#include <access/transam.h>
#include <storage/bufmgr.h>
#include <utils/snapshot.h>
}

#include <numeric>

namespace peersync::tables {
namespace {

using Entry = HeapDigests::Entry;

constexpr BlockNumber segment_pages = 32;
static_assert(pg::MapPage::heap_pages % segment_pages == 0);
using PageSet = std::bitset<segment_pages>;

/// The entries of a smaller heap are sketched about as quickly as a kept sketch is read.
constexpr BlockNumber pages_worth_a_sketch = 1024;

// The file has the kept sketch, a slot for each segment, and the trailer. What a slot does not use is a hole.
constexpr std::uint64_t sketch_bytes = wire::Sketch::bytes_of(wire::SketchShape::kept_width);
constexpr std::uint64_t slot_bytes = TYPEALIGN(BLCKSZ, segment_pages* MaxHeapTuplesPerPage * sizeof(Entry));

std::uint64_t slot_of(std::size_t segment) {
    return TYPEALIGN(BLCKSZ, sketch_bytes) + segment * slot_bytes;
}

std::size_t parts_of(BlockNumber whole, BlockNumber part) {
    return (std::size_t{whole} + part - 1) / part;
}

BlockNumber page_of(const ItemPointerData& tid) {
    return BlockIdGetBlockNumber(&tid.ip_blkid);
}

std::uint64_t place_of(const ItemPointerData& tid) {
    return std::uint64_t{page_of(tid)} << 16U | tid.ip_posid;
}

template <class T>
void append(std::string& bytes, std::span<const T> values) {
    static_assert(std::has_unique_object_representations_v<T>);
    bytes.append(reinterpret_cast<const char*>(values.data()), values.size_bytes());
}

template <class T>
void take(std::string_view& bytes, std::span<T> values) {
    bytes.remove_prefix(bytes.copy(reinterpret_cast<char*>(values.data()), values.size_bytes()));
}

} // namespace

class HeapDigests::Refresh : pg::NonCopyable {
public:
    Refresh(HeapDigests& digests, SnapshotData* snapshot, const Pace& pace)
        : digests_{digests}, state_{digests.state_}, pace_{pace}, heap_{digests.heap_, AccessShareLock},
          snapshot_{snapshot}, stamp_{digests.stamp_ + stamp_of_storage(heap_) + CacheFile::epoch()},
          pages_{pg::call(RelationGetNumberOfBlocksInFork, heap_.get(), MAIN_FORKNUM)},
          next_transaction_{pg::call(ReadNextFullTransactionId).value} {}

    wire::Summary run() {
        load();
        if (state_.sketch_checksum == 0 && pages_ >= pages_worth_a_sketch) {
            wire::Sketch first{wire::SketchShape::kept_width};
            digests_.add_to(first, {.width = first.width(), .slices = 1}, 0);
            sketch_ = std::move(first);
        }
        const BlockNumber end = std::max(pages_, state_.pages);
        digests_.segments_.resize(parts_of(end, segment_pages));
        map_lsns_.resize(parts_of(end, pg::MapPage::heap_pages));
        for (std::size_t number = 0; number < map_lsns_.size(); ++number) {
            follow_map_page(number, end);
        }
        if (has_read_ || sketch_) {
            save();
        }
        return summary_;
    }

private:
    void follow_map_page(std::size_t number, BlockNumber end) {
        const auto first = static_cast<BlockNumber>(number * pg::MapPage::heap_pages);
        pg::MapPage map = pg::MapPage::of(heap_, first, std::min(pages_, state_.pages));
        if (std::exchange(map_lsns_[number], map.lsn) != map.lsn || map.lsn == 0) {
            map.is_all_visible.reset();
        }
        const BlockNumber count = std::min(pg::MapPage::heap_pages, end - first);
        for (BlockNumber start = 0; start < count && digests_.is_sound(); start += segment_pages) {
            PageSet in_doubt;
            for (BlockNumber i = 0; i < segment_pages && start + i < count; ++i) {
                in_doubt[i] = !map.is_all_visible[start + i];
            }
            if (in_doubt.any()) {
                refresh_segment((first + start) / segment_pages, in_doubt);
            }
        }
    }

    void refresh_segment(std::size_t number, const PageSet& in_doubt) {
        has_read_ = true;
        digests_.read_segment(number, old_);
        is_current_.resize(old_.size());
        for (std::size_t i = 0; i < old_.size(); ++i) {
            is_current_[i] = !in_doubt[page_of(old_[i].tid) % segment_pages];
        }
        fresh_.clear();
        const auto first = static_cast<BlockNumber>(number * segment_pages);
        const BlockNumber count = first < pages_ ? std::min(segment_pages, pages_ - first) : 0;
        for (BlockNumber start = 0, end = 0; start < count; start = end + 1) {
            for (end = start; end < count && in_doubt[end];) {
                ++end;
            }
            if (end > start) {
                read_pages(first + start, end - start);
            }
        }
        if (rows_) {
            rows_->flush();
        }
        if (digests_.is_sound() && (!fresh_.empty() || std::ranges::count(is_current_, false) > 0)) {
            replace_entries(number);
        }
    }

    /// Marks the old entries whose tuples are still there, and digests the other tuples.
    void read_pages(BlockNumber first, BlockNumber count) {
        if (!rows_) {
            rows_.emplace(digests_.query_, heap_, snapshot_,
                          [this](const pg::RowView& row, const ItemPointerData& tid) {
                              fresh_.push_back({digests_.query_.digest_of(row), tid});
                          });
        }
        pg::HeapReader& tuples = rows_->tuples();
        std::int64_t seen = 0;
        std::size_t old = 0;
        for (tuples.turn_to(first, count); tuples.next(); ++seen) {
            const std::uint64_t place = place_of(tuples.tid());
            while (old < old_.size() && place_of(old_[old].tid) < place) {
                ++old;
            }
            if (old < old_.size() && place_of(old_[old].tid) == place && !may_be_new(tuples.xmin())) {
                is_current_[old] = true;
            } else {
                rows_->take();
            }
        }
        pace_(seen);
    }

    /// Whether a tuple could have taken the place of another since the last refresh. A frozen tuple's xmin
    /// may be from before a wraparound, which at worst has it digested again.
    [[nodiscard]] bool may_be_new(TransactionId xmin) const {
        return !TransactionIdIsNormal(xmin) ||
               static_cast<TransactionId>(xmin - state_.horizon) <= next_transaction_ - state_.horizon;
    }

    void replace_entries(std::size_t number) {
        if (!sketch_ && state_.sketch_checksum != 0) {
            sketch_ = digests_.read_sketch();
        }
        for (const Entry& entry : fresh_) {
            summary_.add(entry.digest);
            if (sketch_) {
                sketch_->add(entry.digest);
            }
        }
        const auto first_kept = std::ssize(fresh_);
        for (std::size_t i = 0; i < old_.size(); ++i) {
            if (is_current_[i]) {
                fresh_.push_back(old_[i]);
                continue;
            }
            summary_.remove(old_[i].digest);
            if (sketch_) {
                sketch_->remove(old_[i].digest);
            }
        }
        std::ranges::inplace_merge(fresh_, fresh_.begin() + first_kept, {},
                                   [](const Entry& entry) { return place_of(entry.tid); });
        digests_.segments_[number] = {
            .checksum = digests_.file_.write(slot_of(number), std::as_bytes(std::span{fresh_})),
            .entries = static_cast<std::uint32_t>(fresh_.size()),
            .change = state_.changes + 1};
        state_.last_change = next_transaction_;
    }

    void load() {
        const std::optional<std::string> trailer = digests_.file_.read_trailer(stamp_);
        if (!trailer) {
            return digests_.file_.clear();
        }
        std::string_view bytes = *trailer;
        take(bytes, std::span{&state_, 1});
        digests_.segments_.resize(parts_of(state_.pages, segment_pages));
        map_lsns_.resize(parts_of(state_.pages, pg::MapPage::heap_pages));
        take(bytes, std::span{digests_.segments_});
        take(bytes, std::span{map_lsns_});
        summary_ = wire::Summary::from_bytes(bytes);
    }

    void save() {
        if (sketch_) {
            const std::string bytes = sketch_->to_bytes();
            state_.sketch_checksum = digests_.file_.write(0, std::as_bytes(std::span{bytes}));
        }
        state_.horizon = next_transaction_ - static_cast<TransactionId>(next_transaction_ - snapshot_->xmin);
        state_.pages = pages_;
        ++state_.changes;
        digests_.segments_.resize(parts_of(pages_, segment_pages));
        map_lsns_.resize(parts_of(pages_, pg::MapPage::heap_pages));

        std::string trailer;
        append<State>(trailer, {&state_, 1});
        append<Segment>(trailer, digests_.segments_);
        append<XLogRecPtr>(trailer, map_lsns_);
        digests_.file_.write_trailer(slot_of(digests_.segments_.size()), stamp_,
                                     trailer + summary_.to_bytes());
    }

    HeapDigests& digests_;
    State& state_;
    const Pace& pace_;
    pg::OpenRelation heap_;
    SnapshotData* snapshot_;
    std::string stamp_;
    BlockNumber pages_;
    std::uint64_t next_transaction_;

    wire::Summary summary_;
    std::vector<XLogRecPtr> map_lsns_;
    /// The kept sketch is read only once it has to change.
    std::optional<wire::Sketch> sketch_;
    std::optional<HeapRows> rows_;
    bool has_read_ = false;

    // These are of the segment at hand.
    std::vector<Entry> old_;
    std::vector<std::uint8_t> is_current_;
    std::vector<Entry> fresh_;
};

HeapDigests::HeapDigests(const DigestQuery& query, const QueryStamp& stamp, Oid heap)
    : query_{query}, heap_{heap}, stamp_{stamp.meaning}, file_{heap, query.connection_id, stamp.name} {}

wire::Summary HeapDigests::refresh(SnapshotData* snapshot, const Pace& pace) {
    wire::Summary summary = Refresh{*this, snapshot, pace}.run();
    file_.close();
    return summary;
}

void HeapDigests::add_to(wire::Sketch& sketch, const wire::SketchShape& shape, std::size_t slice) {
    if (state_.sketch_checksum != 0 && wire::SketchShape::kept_width % shape.width == 0) {
        sketch.add(read_sketch());
        return file_.close();
    }
    for_each_run([&](std::span<const Entry> entries) {
        for (const Entry& entry : entries) {
            if (shape.slice_of(entry.digest) == slice) {
                sketch.add(entry.digest);
            }
        }
        return true;
    });
}

void HeapDigests::for_each_run(const std::function<bool(std::span<const Entry>)>& visit) {
    std::vector<std::uint32_t> order(segments_.size());
    std::iota(order.rbegin(), order.rend(), 0);
    std::ranges::stable_sort(order, std::greater{},
                             [&](std::size_t number) { return segments_[number].change; });
    std::vector<Entry> entries;
    for (const std::size_t number : order) {
        read_segment(number, entries);
        if (!is_sound() || !visit(entries)) {
            break;
        }
    }
    file_.close();
}

void HeapDigests::read_segment(std::size_t number, std::vector<Entry>& entries) {
    entries.resize(segments_[number].entries);
    if (!entries.empty()) {
        file_.read(slot_of(number), std::as_writable_bytes(std::span{entries}), segments_[number].checksum);
    }
}

wire::Sketch HeapDigests::read_sketch() {
    std::string bytes(sketch_bytes, '\0');
    file_.read(0, std::as_writable_bytes(std::span{bytes}), state_.sketch_checksum);
    return wire::Sketch::from_bytes(bytes);
}

} // namespace peersync::tables
