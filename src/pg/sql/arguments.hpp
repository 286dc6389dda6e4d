// This unit reads the arguments of an SQL function by the names that CREATE FUNCTION gives them, so that no
// code depends on their order.
#pragma once

#include "base/error.hpp"
#include "pg/core/value.hpp"

namespace peersync::pg {

class Arguments {
public:
    [[nodiscard]] virtual Value value(std::string_view name) const = 0;

    /// NULL is an error that names the argument, unless T is a std::optional.
    template <class T>
    [[nodiscard]] T get(std::string_view name) const {
        const Value argument = value(name);
        if constexpr (!requires(T result) { result.has_value(); }) {
            require_not_null(name, argument);
        }
        return argument.as<T>();
    }

protected:
    ~Arguments() = default;

private:
    static void require_not_null(std::string_view name, const Value& argument) {
        if (argument.is_null) {
            throw Error{Reason::invalid_argument, "argument \"{}\" must not be null", name}.with_hint(
                "Give {} a value.", name);
        }
    }
};

} // namespace peersync::pg
