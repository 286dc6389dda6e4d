// This unit digests some values of a row into 128 bits, which stand in for the key of a table that has none.
// The seed is new for each object, so only digests from one object can be compared.
#pragma once

#include "tables/values/value_image.hpp"

#include <array>

namespace peersync::receive {

class RowDigests : pg::NonCopyable {
public:
    /// A digest has the layout of a uuid, and is stored as one.
    using Digest = std::array<std::uint64_t, 2>;

    explicit RowDigests(const std::vector<pg::ColumnType>& types);

    /// `columns` says where the row has the value of each type.
    Digest of(const pg::RowView& row, const std::vector<std::size_t>& columns);

    /// Adds the digest to `store`, followed by as many of the row's first columns as the store has room for.
    void add(pg::RowStore& store, const pg::RowView& row, const std::vector<std::size_t>& columns);

private:
    pg::Memory scratch_;
    std::vector<tables::ValueImage> images_;
    std::uint64_t seed_ = 0;
    std::string bytes_;
};

/// Returns `count` column numbers from `first` on.
std::vector<std::size_t> columns_from(std::size_t first, std::size_t count);

} // namespace peersync::receive
