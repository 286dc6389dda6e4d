#include "pg/core/guard.hpp"

#include "base/text.hpp"

#include <algorithm>
#include <csetjmp>
#include <functional>

extern "C" {
#include <mb/pg_wchar.h>
}

namespace peersync::pg {
namespace {

class ErrorStacks : NonCopyable {
public:
    ~ErrorStacks() { put_back(); }

    void put_back() const {
        PG_exception_stack = handler_;
        error_context_stack = context_;
    }

private:
    sigjmp_buf* handler_ = PG_exception_stack;
    ErrorContextCallback* context_ = error_context_stack;
};

/// ASCII needs no conversion, and so no access to the catalog, which may be impossible after an error.
bool is_ascii(char c) {
    return c != '\0' && !IS_HIGHBIT_SET(c);
}

std::string message_from_server(const char* text) {
    if (text == nullptr) {
        return {};
    }
    const std::string_view message = text;
    const int encoding = GetDatabaseEncoding();
    if (encoding == PG_UTF8 || encoding == PG_SQL_ASCII || std::ranges::all_of(message, is_ascii)) {
        return text;
    }
    try {
        return call(pg_server_to_any, text, static_cast<int>(message.size()), PG_UTF8);
    } catch (const Error&) {
        return printable(text);
    }
}

Error take_pending_error() {
    ErrorData* data = call(CopyErrorData);
    FlushErrorState();
    Error error;
    error.sqlstate = unpack_sql_state(data->sqlerrcode);
    error.message = message_from_server(data->message);
    error.detail = message_from_server(data->detail);
    error.hint = message_from_server(data->hint);
    error.context = message_from_server(data->context);
    error.schema_name = message_from_server(data->schema_name);
    error.table_name = message_from_server(data->table_name);
    error.column_name = message_from_server(data->column_name);
    error.constraint_name = message_from_server(data->constraint_name);
    // This has the code of a policy's refusal, but is no fault of a row. The id is the untranslated message.
    if (data->message_id != nullptr &&
        std::string_view{data->message_id}.ends_with("within security-restricted operation")) {
        error.reason = Reason::permission_denied;
        error.hint =
            "A table's own code runs as its owner, with such limits. Run this as that role: SET ROLE.";
    }
    FreeErrorData(data);
    return error;
}

char* field(const std::string& text) {
    return text.empty() ? nullptr : message_to_server(text);
}

void hide_statement(void* /*unused*/) {
    errhidestmt(true);
    errhidecontext(true);
}

int packed_sqlstate(const std::string& code) {
    return code.size() == 5 ? MAKE_SQLSTATE(code[0], code[1], code[2], code[3], code[4])
                            : ERRCODE_INTERNAL_ERROR;
}

} // namespace

char* message_to_server(std::string_view text) {
    std::string message{text};
    if (!std::ranges::all_of(message, is_ascii)) {
        try {
            return call([&] {
                return pstrdup(pg_any_to_server(message.c_str(), static_cast<int>(message.size()), PG_UTF8));
            });
        } catch (const Error&) {
            std::ranges::replace_if(message, std::not_fn(is_ascii), '?');
        }
    }
    return call(pstrdup, message.c_str());
}

namespace detail {

void run_guarded(void (*function)(void*), void* argument) {
    const ErrorStacks stacks;
    MemoryContext memory = CurrentMemoryContext;
    sigjmp_buf handler;
    if (sigsetjmp(handler, 0) == 0) {
        PG_exception_stack = &handler;
        function(argument);
        return;
    }
    stacks.put_back();
    MemoryContextSwitchTo(memory);
    throw take_pending_error();
}

ErrorData* current_error_data() noexcept {
    try {
        const Error error = current_error();
        auto* data = static_cast<ErrorData*>(call(palloc0, sizeof(ErrorData)));
        data->elevel = ERROR;
        data->sqlerrcode = packed_sqlstate(error.sqlstate);
        data->hide_stmt = error.hides_statement;
        data->message = field(error.message);
        data->detail = field(error.full_detail());
        data->hint = field(error.hint);
        data->context = field(error.context);
        data->schema_name = field(error.schema_name);
        data->table_name = field(error.table_name);
        data->column_name = field(error.column_name);
        data->constraint_name = field(error.constraint_name);
        return data;
    } catch (...) {
        return nullptr;
    }
}

void raise(ErrorData* error) {
    if (error == nullptr) {
        ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
    }
    if (error->context != nullptr) {
        // The error's context already has the callers' lines, from when PostgreSQL first raised it.
        error_context_stack = nullptr;
    }
    // ThrowErrorData() does not pass hide_stmt on.
    ErrorContextCallback hider{.previous = error_context_stack, .callback = hide_statement, .arg = nullptr};
    if (error->hide_stmt) {
        error_context_stack = &hider;
    }
    ThrowErrorData(error);
    pg_unreachable();
}

void report_failed_release() noexcept {
    if (ErrorData* data = current_error_data()) {
        data->elevel = WARNING;
        try {
            call(ThrowErrorData, data);
        } catch (...) { // There is nobody left to tell.
        }
    }
}

} // namespace detail
} // namespace peersync::pg
