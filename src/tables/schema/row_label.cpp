#include "tables/schema/row_label.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"

#include <algorithm>
#include <array>

namespace peersync::tables {

std::string row_label(const std::vector<LabelPart>& key) {
    constexpr std::size_t max_value_bytes = 64;
    std::vector<std::string> columns;
    std::vector<std::string> values;
    try {
        for (const auto& [column, value] : key) {
            columns.push_back(pg::quoted(column));
            values.push_back(
                printable(value.as<std::optional<std::string>>().value_or("null"), max_value_bytes));
        }
    } catch (const Error&) {
        return {};
    }
    return key.empty() ? "" : fmt::format("({})=({})", joined(columns), joined(values));
}

bool is_fault_of_row(const Error& error) {
    // Bad data, a broken constraint, a row or key too large, and what a trigger or a check raises.
    constexpr std::array<std::string_view, 7> classes{"21", "22", "23", "27", "44", "54", "P0"};
    const bool violates_row_security = error.sqlstate == "42501" && !error.reason;
    return violates_row_security || std::ranges::find(classes, error.sqlstate.substr(0, 2)) != classes.end();
}

} // namespace peersync::tables
