#include "pg/query.hpp"

#include "pg/encoding.hpp"
#include "pg/guard.hpp"
#include "pg/memory.hpp"

extern "C" {
#include <access/htup_details.h>
#include <executor/spi.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {
namespace {

class Spi : Pinned {
public:
    Spi() { call(SPI_connect); }
    ~Spi() { release(SPI_finish); }

private:
    /// After an error, SPI's own context is about to go.
    UsingMemory callers_memory_{CurrentMemoryContext};
};

void execute(std::string_view sql, std::span<const Value> parameters, Sees sees) {
    std::vector<Oid> types;
    std::vector<Datum> datums;
    std::string nulls;
    for (const Value& parameter : parameters) {
        types.push_back(parameter.type);
        datums.push_back(parameter.datum);
        nulls += parameter.is_null ? 'n' : ' ';
    }
    const char* text = to_server(sql);
    const int count = static_cast<int>(types.size());
    const int status = call([&] {
        if (sees == Sees::own_snapshot) {
            return SPI_execute_with_args(text, count, types.data(), datums.data(), nulls.data(), false, 0);
        }
        SPIPlanPtr plan = SPI_prepare(text, count, types.data());
        return SPI_execute_snapshot(plan, datums.data(), nulls.data(), GetLatestSnapshot(), InvalidSnapshot,
                                    false, true, 0);
    });
    if (status < 0) {
        throw Error{Reason::internal_error, "query failed: {}", SPI_result_code_string(status)};
    }
}

} // namespace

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
    MemoryContext callers_memory = CurrentMemoryContext;
    const Spi spi;
    execute(sql, parameters, sees);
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

} // namespace peersync::pg
