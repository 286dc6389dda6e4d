// This unit defines SQL functions in C++. The body runs behind the guard, so it may throw:
//
//     PEERSYNC_FUNCTION(sync_example) { call.set_result(call.get<std::int64_t>("amount") + 1); }
#pragma once

#include "pg/core/guard.hpp"
#include "pg/sql/arguments.hpp"
#include "pg/sql/query.hpp"

namespace peersync::pg {

/// One call of an SQL function.
class Call final : public Arguments, NonCopyable {
public:
    explicit Call(FunctionCallInfo info);

    /// Returns an argument of type "any" as the type that it stands for.
    [[nodiscard]] Value value(std::string_view name) const override;
    [[nodiscard]] const std::vector<std::string>& argument_names() const { return names_; }

    /// Sets the result of a scalar function, which is NULL otherwise.
    template <class T>
    void set_result(const T& result) {
        add_values({to_value(result)});
    }
    /// Sets the result of a function that returns a row, or adds a row to a set. Values whose types differ
    /// from the declared ones are converted, so a std::string can be a uuid.
    template <class... Columns>
    void add_row(const Columns&... columns) {
        add_values({to_value(columns)...});
    }
    void add_row(const Row& row) { add_values(row.values()); }

    /// Runs `body` behind the guard.
    static Datum run(FunctionCallInfo info, void (*body)(Call&));

private:
    [[nodiscard]] Value as_passed(std::size_t index) const;
    [[nodiscard]] bool has_secret_argument() const;
    void add_values(const std::vector<Value>& values);

    FunctionCallInfo info_;
    std::vector<std::string> names_;
    std::vector<Oid> types_;
    std::vector<Oid> intended_types_;
    Oid result_type_ = InvalidOid;
    TupleDescData* result_shape_ = nullptr;
    Value result_;
};

} // namespace peersync::pg

#define PEERSYNC_FUNCTION(name)                                                                              \
    static void name##_body(::peersync::pg::Call& call);                                                     \
    extern "C" {                                                                                             \
    PGDLLEXPORT Datum name(PG_FUNCTION_ARGS);                                                                \
    PG_FUNCTION_INFO_V1(name);                                                                               \
    Datum name(PG_FUNCTION_ARGS) {                                                                           \
        return ::peersync::pg::Call::run(fcinfo, name##_body);                                               \
    }                                                                                                        \
    }                                                                                                        \
    static void name##_body([[maybe_unused]] ::peersync::pg::Call& call)
