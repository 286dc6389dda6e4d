#include "tables/digests/table_digests.hpp"

extern "C" {
#include <access/xact.h>
}

namespace peersync::tables {
namespace {

bool has_computed_values(const wire::Condition& filter) {
    return std::ranges::any_of(filter.values, &wire::Literal::is_computed) ||
           std::ranges::any_of(filter.operands, has_computed_values);
}

bool may_remember(const DigestQuery& query, const pg::Cursor& rows) {
    const double bytes = static_cast<double>(rows.estimated_rows()) * sizeof(HeapDigests::Entry);
    // Only a scan takes the predicate locks of SERIALIZABLE. A filter with now() in it never comes again.
    return query.request.comparison.value().is_lasting && pg::is_visibility_map_exact() &&
           !IsolationIsSerializable() && !(query.filter && has_computed_values(*query.filter)) &&
           fits_digest_cache(static_cast<std::int64_t>(std::min(bytes, 1e18)));
}

auto order_of(const pg::RowAddress& address) {
    return std::tuple{address.partition, BlockIdGetBlockNumber(&address.tid.ip_blkid), address.tid.ip_posid};
}

} // namespace

bool takes_all(Digests& digests, const std::function<void(DigestSet&)>& visit) {
    constexpr std::size_t max_in_set = 1'000'000;
    bool has_all = true;
    std::vector<wire::Digest> some;
    const auto show = [&] {
        if (has_all && !some.empty()) {
            DigestSet set{std::move(some)};
            visit(set);
            has_all = set.empty();
        }
        some.clear();
    };
    digests.for_each([&](const wire::Digest& digest) {
        some.push_back(digest);
        if (some.size() == max_in_set) {
            show();
        }
    });
    show();
    return has_all;
}

void TableDigests::read(const std::function<void(std::int64_t rows)>& pace) {
    const pg::Memory memory;
    const pg::UsingMemory scope{memory};
    // The cursor checks the privileges and holds the snapshot, even if no row is taken from it.
    pg::Cursor rows{query_.select()};
    // Where the planner takes an index, the rows are few, and reading them is cheaper than remembering them.
    const std::optional<std::vector<Oid>> heaps =
        query_.has_addresses ? rows.tables_read_whole() : std::nullopt;
    const std::optional<QueryStamp> stamp = heaps ? stamp_of(query_) : std::nullopt;
    can_fetch_ = stamp.has_value();

    trim_digest_cache();
    std::int64_t looked_at = 0;
    const HeapDigests::Pace count = [&](std::int64_t more) { pace(looked_at += more); };
    if (!heaps || !stamp || !may_remember(query_, rows) || !read_from_cache(rows, *heaps, *stamp, count)) {
        looked_at = 0;
        scan(rows, count);
    }
}

bool TableDigests::read_from_cache(const pg::Cursor& rows, const std::vector<Oid>& heaps,
                                   const QueryStamp& stamp, const HeapDigests::Pace& pace) {
    for (const Oid heap : heaps) {
        summary_ += remembered_.emplace_back(query_, stamp, heap).refresh(rows.snapshot(), pace);
        if (!remembered_.back().is_sound()) {
            remembered_.clear();
            summary_ = {};
            return false;
        }
    }
    remembered_.sort(
        [](const auto& one, const auto& other) { return one.last_change() > other.last_change(); });
    return true;
}

void TableDigests::scan(pg::Cursor& rows, const HeapDigests::Pace& pace) {
    constexpr std::int64_t rows_in_pace = 1000;
    rows.for_each([&](const pg::RowView& row) {
        const wire::Digest digest = query_.digest_of(row);
        summary_.add(digest);
        scanned_.add({digest, query_.has_addresses ? pg::RowAddress::in(row, query_.columns.size())
                                                   : pg::RowAddress{}});
        if (summary_.rows() % rows_in_pace == 0) {
            pace(rows_in_pace);
        }
        return true;
    });
}

std::optional<wire::Sketch> TableDigests::sketch(const wire::SketchShape& shape, std::size_t slice) {
    wire::Sketch sketch{shape.width};
    for (HeapDigests& heap : remembered_) {
        heap.add_to(sketch, shape, slice);
    }
    scanned_.for_each([&](const LoggedRow& row) {
        if (shape.slice_of(row.digest) == slice) {
            sketch.add(row.digest);
        }
    });
    return is_sound() ? std::optional{std::move(sketch)} : std::nullopt;
}

bool TableDigests::locate(Digests& wanted, pg::RowStore* addresses) {
    const pg::RowView address = pg::RowView::allocate(2);
    return takes_all(wanted, [&](DigestSet& some) {
        for (const LoggedRow& row : find(some)) {
            if (addresses != nullptr) {
                row.address.put(address, 0);
                addresses->add(address);
            }
        }
    });
}

std::unique_ptr<pg::RowStore> TableDigests::collect(Digests& wanted) {
    std::optional<pg::Cursor> rows{query_.select()};
    std::vector<pg::ColumnType> types = pg::column_types(rows->shape());
    types.resize(query_.columns.size());
    auto found = std::make_unique<pg::RowStore>(types);

    bool are_unchanged = true;
    const bool has_all = takes_all(wanted, [&](DigestSet& some) {
        if (can_fetch_) {
            are_unchanged = are_unchanged && fetch(find(some), rows.value().snapshot(), *found);
            return;
        }
        (rows ? *rows : rows.emplace(query_.select())).for_each([&](const pg::RowView& row) {
            if (some.take(query_.digest_of(row))) {
                found->add(row);
            }
            return !some.empty();
        });
        rows.reset();
    });
    if (!are_unchanged) {
        std::ranges::for_each(remembered_, &HeapDigests::condemn);
    }
    return has_all && are_unchanged ? std::move(found) : nullptr;
}

std::vector<TableDigests::LoggedRow> TableDigests::find(DigestSet& wanted) {
    std::vector<LoggedRow> rows;
    for (auto heap = remembered_.begin(); heap != remembered_.end() && !wanted.empty(); ++heap) {
        heap->for_each_run([&](std::span<const HeapDigests::Entry> entries) {
            for (const HeapDigests::Entry& entry : entries) {
                if (wanted.take(entry.digest)) {
                    rows.push_back({entry.digest, {heap->heap(), entry.tid}});
                }
            }
            return !wanted.empty();
        });
    }
    scanned_.for_each([&](const LoggedRow& row) {
        if (wanted.take(row.digest)) {
            rows.push_back(row);
        }
    });
    std::ranges::sort(rows, {}, [](const LoggedRow& row) { return order_of(row.address); });
    return rows;
}

bool TableDigests::fetch(std::span<const LoggedRow> rows, SnapshotData* snapshot, pg::RowStore& found) {
    const std::int64_t expected = found.size() + std::ssize(rows);
    for (std::size_t first = 0, next = 0; first < rows.size(); first = next) {
        const pg::OpenRelation heap{rows[first].address.partition, AccessShareLock};
        // After a row that does not come as it was, none counts.
        HeapRows source{query_, heap, snapshot,
                        [&, at = first](const pg::RowView& row, const ItemPointerData& /*tid*/) mutable {
                            if (query_.digest_of(row) == rows[at].digest) {
                                found.add(row);
                                ++at;
                            }
                        }};
        for (; next < rows.size() && rows[next].address.partition == heap.id(); ++next) {
            if (source.tuples().fetch(rows[next].address.tid)) {
                source.take();
            }
        }
        source.flush();
    }
    return found.size() == expected;
}

bool TableDigests::is_sound() const {
    return std::ranges::all_of(remembered_, &HeapDigests::is_sound);
}

} // namespace peersync::tables
