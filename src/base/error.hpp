// Error is the only exception type that the extension throws. It carries all that PostgreSQL reports of an
// error, and like every std::string in this project its texts are UTF-8.
#pragma once

#include "base/reason.hpp"

#include <fmt/core.h>

#include <chrono>
#include <exception>
#include <optional>
#include <string>
#include <vector>

namespace peersync {

/// The extension's own refusals carry a reason. An error that PostgreSQL raised has none, unless a caller
/// adds one.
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
    /// The fields that a peer's request lacked, as its answer lists them.
    std::vector<std::string> missing_fields;
    /// The statement may hold a secret, so the server's log must not quote it.
    bool hides_statement = false;
};

/// Converts the exception that is being handled to an Error. Call this only inside a catch block.
Error current_error();

} // namespace peersync
