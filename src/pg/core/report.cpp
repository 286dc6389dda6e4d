#include "pg/core/report.hpp"

#include "pg/core/guard.hpp"
#include "pg/core/memory.hpp"

#include <array>

namespace peersync::pg {

namespace {

KeptWarnings* kept_warnings = nullptr;

} // namespace

KeptWarnings::KeptWarnings() {
    kept_warnings = this;
}

KeptWarnings::~KeptWarnings() {
    kept_warnings = nullptr;
}

void report(Level level, const std::string& message, const std::string& detail, const std::string& hint) {
    if (level == Level::warning && kept_warnings != nullptr) {
        kept_warnings->lines.push_back(detail.empty() ? message : message + ". " + detail);
    }
    constexpr std::array levels{DEBUG1, LOG, NOTICE, WARNING};
    const Memory scratch;
    const UsingMemory scope{scratch};
    ErrorData data{};
    data.elevel = levels.at(static_cast<std::size_t>(level));
    data.message = message_to_server(message);
    data.detail = detail.empty() ? nullptr : message_to_server(detail);
    data.hint = hint.empty() ? nullptr : message_to_server(hint);
    call(ThrowErrorData, &data);
}

} // namespace peersync::pg
