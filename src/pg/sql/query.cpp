#include "pg/sql/query.hpp"

#include "pg/core/encoding.hpp"
#include "pg/core/guard.hpp"
#include "pg/core/memory.hpp"

extern "C" {
#include <access/htup_details.h>
#include <executor/spi.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {
namespace {

class Spi : NonCopyable {
public:
    Spi() { call(SPI_connect); }
    ~Spi() { release(SPI_finish); }

private:
    /// After an error, SPI's own context is about to go.
    UsingMemory callers_memory_{CurrentMemoryContext};
};

/// Parameters in the arrays that SPI takes.
struct Bound {
    explicit Bound(std::span<const Value> parameters) {
        for (const Value& parameter : parameters) {
            types.push_back(parameter.type);
            datums.push_back(parameter.datum);
            nulls += parameter.is_null ? 'n' : ' ';
        }
    }

    [[nodiscard]] int count() const { return static_cast<int>(types.size()); }

    std::vector<Oid> types;
    std::vector<Datum> datums;
    std::string nulls;
};

SPIPlanPtr prepare(std::string_view sql, Bound& bound) {
    return call(SPI_prepare, to_server(sql), bound.count(), bound.types.data());
}

int execute_once(std::string_view sql, Bound& bound) {
    return call(SPI_execute_with_args, to_server(sql), bound.count(), bound.types.data(), bound.datums.data(),
                bound.nulls.data(), false, 0);
}

int execute_on_latest(SPIPlanPtr plan, Bound& bound) {
    return call([&] {
        return SPI_execute_snapshot(plan, bound.datums.data(), bound.nulls.data(), GetLatestSnapshot(),
                                    InvalidSnapshot, false, true, 0);
    });
}

/// `execute` returns SPI's status.
template <class Execute>
Rows rows_of(Execute execute) {
    MemoryContext callers_memory = CurrentMemoryContext;
    const Spi spi;
    if (const int status = execute(); status < 0) {
        throw Error{Reason::internal_error, "query failed: {}", SPI_result_code_string(status)};
    }
    Rows rows;
    if (const SPITupleTable* table = SPI_tuptable) {
        const UsingMemory scope{callers_memory};
        TupleDesc shape = call(CreateTupleDescCopy, table->tupdesc);
        for (HeapTuple tuple : std::span{table->vals, table->numvals}) {
            rows.emplace_back(shape, call(heap_copytuple, tuple));
        }
    }
    return rows;
}

} // namespace

bool Row::has(const char* column) const {
    return SPI_fnumber(shape_, column) > 0;
}

Value Row::value(std::string_view column) const {
    for (int i = 0; i < shape_->natts; ++i) {
        if (column == static_cast<const char*>(NameStr(TupleDescAttr(shape_, i)->attname))) {
            return value_at(i);
        }
    }
    throw Error{Reason::internal_error, "query result has no column \"{}\"", column};
}

std::vector<Value> Row::values() const {
    std::vector<Value> result;
    result.reserve(shape_->natts);
    for (int i = 0; i < shape_->natts; ++i) {
        result.push_back(value_at(i));
    }
    return result;
}

Value Row::value_at(int index) const {
    Value value{.type = TupleDescAttr(shape_, index)->atttypid};
    value.datum = heap_getattr(tuple_, index + 1, shape_, &value.is_null);
    return value;
}

Rows query_with(std::string_view sql, std::span<const Value> parameters, Sees sees) {
    Bound bound{parameters};
    return rows_of([&] {
        return sees == Sees::latest ? execute_on_latest(prepare(sql, bound), bound)
                                    : execute_once(sql, bound);
    });
}

Outcome execute(std::string_view sql, std::span<const Value> parameters) {
    Bound bound{parameters};
    std::int64_t processed = 0;
    Rows rows = rows_of([&] {
        const int status = execute_once(sql, bound);
        processed = static_cast<std::int64_t>(SPI_processed);
        return status;
    });
    return {processed, std::move(rows)};
}

Rows KeptQuery::latest(const std::vector<Value>& parameters) {
    Bound bound{parameters};
    return rows_of([&] {
        if (plan_ == nullptr) {
            SPIPlanPtr plan = prepare(sql_, bound);
            call(SPI_keepplan, plan);
            plan_ = plan;
        }
        return execute_on_latest(plan_, bound);
    });
}

} // namespace peersync::pg
