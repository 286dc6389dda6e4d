// This unit runs SQL with bound values through SPI. All rows of the result are copied into the current memory
// context, so a large one needs a Cursor instead.
#pragma once

#include "pg/core/value.hpp"

#include <span>

struct _SPI_plan;
struct HeapTupleData;
struct TupleDescData;

namespace peersync::pg {

class Row {
public:
    Row(TupleDescData* shape, HeapTupleData* tuple) : shape_{shape}, tuple_{tuple} {}

    template <class T>
    [[nodiscard]] T get(std::string_view column) const {
        return value(column).as<T>();
    }
    /// Returns the first column.
    template <class T>
    [[nodiscard]] T get() const {
        return values().front().as<T>();
    }

    [[nodiscard]] bool has(const char* column) const;
    [[nodiscard]] Value value(std::string_view column) const;
    [[nodiscard]] std::vector<Value> values() const;

private:
    [[nodiscard]] Value value_at(int index) const;

    TupleDescData* shape_;
    HeapTupleData* tuple_;
};

using Rows = std::vector<Row>;

enum class Sees {
    /// The query sees what any statement of this transaction would.
    own_snapshot,
    /// The query sees all that is committed by now, whatever the isolation level.
    latest,
};

Rows query_with(std::string_view sql, std::span<const Value> parameters, Sees sees = Sees::own_snapshot);

struct Outcome {
    /// The number of rows that the statement inserted, updated, deleted or selected.
    std::int64_t processed;
    Rows rows;
};

/// Runs a statement as query_with() does, and also tells how many rows it processed.
Outcome execute(std::string_view sql, std::span<const Value> parameters);

template <class... Args>
Rows query(std::string_view sql, const Args&... args) {
    return query_with(sql, std::vector<Value>{to_value(args)...});
}

template <class... Args>
Rows query_latest(std::string_view sql, const Args&... args) {
    return query_with(sql, std::vector<Value>{to_value(args)...}, Sees::latest);
}

/// Returns the first column of the first row, which must exist.
template <class T, class... Args>
T query_value(std::string_view sql, const Args&... args) {
    return query(sql, args...).at(0).template get<T>();
}

/// Keeps the plan of a query that runs so often that planning would be most of its cost. Make it a static.
class KeptQuery {
public:
    explicit constexpr KeptQuery(std::string_view sql) : sql_{sql} {}

    /// The parameters must have the same types each time.
    Rows latest(const std::vector<Value>& parameters);

private:
    std::string_view sql_;
    _SPI_plan* plan_ = nullptr;
};

} // namespace peersync::pg
