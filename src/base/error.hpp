#pragma once

#include "base/reason.hpp"

#include <fmt/core.h>

#include <chrono>
#include <exception>
#include <optional>
#include <string>
#include <vector>

namespace peersync {

/// The one exception type. Our own refusals carry a reason; errors that PostgreSQL raised have none
/// until a caller gives them one. Like every std::string in this project, the texts are UTF-8.
struct Error : std::exception {
    Error() = default;

    template <class... Args>
    Error(Reason why, fmt::format_string<Args...> format, Args&&... args)
        : reason{why}, sqlstate{sqlstate_of(why)}, message{fmt::format(format, std::forward<Args>(args)...)} {
    }

    /// Adds a sentence to the detail.
    template <class... Args>
    [[nodiscard]] Error with_detail(fmt::format_string<Args...> format, Args&&... args) && {
        add_detail(fmt::format(format, std::forward<Args>(args)...));
        return std::move(*this);
    }

    template <class... Args>
    [[nodiscard]] Error with_hint(fmt::format_string<Args...> format, Args&&... args) && {
        hint = fmt::format(format, std::forward<Args>(args)...);
        return std::move(*this);
    }

    void add_detail(std::string_view sentence);

    /// The detail as users see it, ending in "Reason: <code>." where there is a reason.
    [[nodiscard]] std::string full_detail() const;

    /// True for a cancel request and for statement_timeout.
    [[nodiscard]] bool is_cancel() const { return sqlstate == sqlstate_of(Reason::cancelled); }

    [[nodiscard]] const char* what() const noexcept override { return message.c_str(); }

    std::optional<Reason> reason;
    std::string sqlstate;
    std::string message;
    std::string detail;
    std::string hint;
    std::string context;
    std::string schema_name;
    std::string table_name;
    std::string column_name;
    std::string constraint_name;
    std::optional<std::chrono::seconds> retry_after;
    /// Of a request.
    std::vector<std::string> missing_fields;
    /// The statement may hold a secret, so the server's log must not quote it.
    bool hides_statement = false;
};

/// The exception that is being handled, as an Error. Call it only inside a catch block.
Error current_error();

} // namespace peersync
