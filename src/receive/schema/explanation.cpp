#include "receive/schema/explanation.hpp"

#include "base/text.hpp"

#include <algorithm>

namespace peersync::receive {

bool may_be_of_schema(const Error& error) {
    constexpr std::array reasons{Reason::constraint_violation, Reason::reference_violation,
                                 Reason::inexact_value,        Reason::type_mismatch,
                                 Reason::missing_column,       Reason::missing_table,
                                 Reason::unsupported_target,   Reason::invalid_argument};
    return std::ranges::count(reasons, error.reason) > 0 && !error.message.starts_with("cannot create");
}

void explain_by(const std::vector<SchemaChange>& changes, const std::string& sender,
                const Attempted& attempted, Error& error) {
    constexpr std::size_t max_named = 3;
    const std::string said = lowered(
        fmt::format("{} {} {} {}", error.message, error.detail, error.column_name, error.constraint_name));
    std::vector<std::string> statements;
    std::optional<AlterSchema> level = AlterSchema::none;
    for (const SchemaChange& change : changes) {
        const bool is_meant = mentions(said, lowered(change.whole.name)) &&
                              (change.part.empty() || mentions(said, lowered(change.part)) ||
                               change.object.ends_with('.' + error.column_name));
        // The failure has rolled back what the pull itself had mended.
        if (attempted.level && change.level && change.level <= attempted.level) {
            const auto failure = std::ranges::find_if(attempted.left_out, [&](const std::string& line) {
                return line.starts_with(change.object + ": ");
            });
            if (change.refuses_rows && is_meant && failure != attempted.left_out.end()) {
                error.add_detail(fmt::format("The pull could not mend the {}.", *failure));
                error.hint =
                    "sync_schema_diff() has the statements. Remove what is in their way, and pull again.";
            }
            continue;
        }
        if (change.refuses_rows && is_meant && !change.ways.empty() && statements.size() < max_named) {
            error.add_detail(fmt::format(R"(The schema differs from that of "{}": {} {}.)", sender,
                                         printable(change.object), change.difference));
            statements.push_back(printable(change.sql(), 1000));
            level = level && change.level ? std::max(level, change.level) : std::nullopt;
        }
    }
    if (statements.empty()) {
        return;
    }
    const std::string by_hand = "run: " + joined(statements, " ");
    if (level > AlterSchema::none) {
        error.hint = fmt::format("Pull with alter_schema => '{}', or {}", keyword_of(*level), by_hand);
    } else if (error.reason == Reason::missing_table || error.reason == Reason::missing_column || !level) {
        error.hint += fmt::format("{}Or {}", error.hint.empty() ? "" : " ", by_hand);
    } else {
        error.hint = "Pull with create_missing => true, or " + by_hand;
    }
}

} // namespace peersync::receive
