#include "pg/core/report.hpp"

#include "pg/core/guard.hpp"
#include "pg/core/memory.hpp"

#include <array>

namespace peersync::pg {

void report(Level level, const std::string& message, const std::string& detail, const std::string& hint) {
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
