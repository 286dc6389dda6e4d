#include "base/error.hpp"

#include <new>

namespace peersync {

void Error::add_detail(std::string_view sentence) {
    if (!detail.empty()) {
        detail += ' ';
    }
    detail += sentence;
}

std::string Error::full_detail() const {
    if (!reason) {
        return detail;
    }
    return fmt::format("{}{}Reason: {}.", detail, detail.empty() ? "" : " ", code_of(*reason));
}

Error current_error() {
    try {
        throw;
    } catch (const Error& error) {
        return error;
    } catch (const std::bad_alloc&) {
        Error error{Reason::internal_error, "out of memory"};
        error.sqlstate = "53200";
        return error;
    } catch (const std::exception& exception) {
        return Error{Reason::internal_error, "unexpected failure in pg_peersync: {}", exception.what()};
    } catch (...) {
        return Error{Reason::internal_error, "unexpected failure in pg_peersync"};
    }
}

} // namespace peersync
