// This unit keeps an entry with a digest for each row of a table. Beyond one chunk the entries wait in a
// temporary file, so the memory that it needs does not grow with the table.
#pragma once

#include "pg/server/temp_file.hpp"

#include <algorithm>
#include <functional>
#include <vector>

namespace peersync::tables {

template <class Entry>
class DigestLog : pg::NonCopyable {
public:
    void add(const Entry& entry) {
        ++size_;
        chunk_.push_back(entry);
        if (chunk_.size() == chunk_entries) {
            chunks_.write(chunk_.data(), chunk_entries * sizeof(Entry));
            chunk_.clear();
        }
    }

    void add_all(const std::vector<Entry>& entries) {
        std::ranges::for_each(entries, [&](const Entry& entry) { add(entry); });
    }

    [[nodiscard]] std::int64_t size() const { return size_; }

    /// Visits the entries in the order in which they were added. None may be added afterwards.
    template <class Visit>
    void for_each(Visit visit) {
        std::vector<Entry> entries(chunk_entries);
        for (chunks_.rewind(); chunks_.read(entries.data(), chunk_entries * sizeof(Entry));) {
            std::ranges::for_each(entries, std::ref(visit));
        }
        std::ranges::for_each(chunk_, std::ref(visit));
    }

private:
    /// A round of comparisons holds up to two logs for each of its tables.
    static constexpr std::size_t chunk_entries = 1024;

    std::int64_t size_ = 0;
    std::vector<Entry> chunk_;
    pg::TempFile chunks_;
};

} // namespace peersync::tables
