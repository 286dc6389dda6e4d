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
        chunk_.push_back(entry);
        if (chunk_.size() == chunk_entries) {
            chunks_.write(chunk_.data(), chunk_entries * sizeof(Entry));
            chunk_.clear();
        }
    }

    /// Visits the entries in the order in which they were added.
    template <class Visit>
    void for_each(Visit visit) {
        std::vector<Entry> entries(chunk_entries);
        for (chunks_.rewind(); chunks_.read(entries.data(), chunk_entries * sizeof(Entry));) {
            std::ranges::for_each(entries, std::ref(visit));
        }
        std::ranges::for_each(chunk_, std::ref(visit));
    }

private:
    static constexpr std::size_t chunk_entries = 16384;

    std::vector<Entry> chunk_;
    pg::TempFile chunks_;
};

} // namespace peersync::tables
