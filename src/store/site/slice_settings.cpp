#include "store/site/slice_settings.hpp"

#include "masks/masker.hpp"
#include "pg/core/transaction.hpp"
#include "pg/sql/user_expression.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>
#include <cmath>

namespace peersync::store {
namespace {

using policy::Mask;
using policy::MaskKind;
using wire::Json;

/// A member of a JSON object. PostgreSQL reads it, since a number may be wider than a Json's.
struct Member {
    std::string key;
    std::string type;
    std::string text;
    pg::Value value;
};

std::vector<Member> members_of(const pg::Value& object) {
    std::vector<Member> members;
    for (const pg::Row& row : owner_query("SELECT *, jsonb_typeof(value) AS type, coalesce(value #>> '{}', "
                                          "'null') AS text FROM jsonb_each($1)",
                                          object)) {
        members.push_back({.key = std::string{trimmed(row.get<std::string>("key"))},
                           .type = row.get<std::string>("type"),
                           .text = row.get<std::string>("text"),
                           .value = row.value("value")});
    }
    return members;
}

void check_syntax(Reason reason, std::string_view rule, const std::string& entry, const std::string& sql) {
    try {
        pg::check_expression_syntax(sql);
    } catch (const Error& cause) {
        if (cause.is_cancel()) {
            throw;
        }
        throw Error{reason, "{} \"{}\" is not an SQL expression", rule, entry}
            .with_detail("Cause: {}.", cause.message)
            .with_hint("Write one expression over the table's columns, without WHERE or SELECT before it.");
    }
}

void add_once(Json& object, const std::string& entry, const Json& value) {
    if (!object[entry].is_null()) {
        throw Error{Reason::invalid_argument, "entry \"{}\" is given twice", entry}.with_hint(
            "Keep one of them.");
    }
    object.set(entry, value);
}

bool takes_argument(MaskKind kind) {
    constexpr std::array kinds{MaskKind::constant, MaskKind::shift, MaskKind::noise,
                               MaskKind::partial,  MaskKind::json,  MaskKind::sql};
    return std::ranges::count(kinds, kind) > 0;
}

Error bad_mask(const std::string& entry, std::string_view problem, std::string_view example) {
    return Error{Reason::invalid_mask, R"(mask "{}" {})", entry, problem}.with_hint("An example: {}.",
                                                                                    example);
}

/// Returns nothing if PostgreSQL cannot read the text as that type.
template <class T>
std::optional<T> read_as(std::string_view type, std::string_view text) {
    try {
        return pg::in_subtransaction(
            [&] { return owner_value<T>(fmt::format("SELECT $1::{}", type), text); });
    } catch (const Error& error) {
        if (!error.sqlstate.starts_with("22")) {
            throw;
        }
        return std::nullopt;
    }
}

Json checked_shift(const std::string& entry, const Member& given) {
    // PostgreSQL would take a bare number for seconds.
    const bool has_unit = given.text.find_first_not_of("0123456789.+- ") != std::string::npos;
    const std::int64_t seconds =
        read_as<pg::Duration>("interval", given.text).value_or(pg::Duration{}) / std::chrono::seconds{1};
    if (!has_unit || seconds < 1 || static_cast<double>(seconds) > masks::longest_shift_seconds) {
        throw bad_mask(entry, "needs a span of time, from a second to a thousand years",
                       R"({"shift": "90 days"})");
    }
    for (const auto& [unit, length] : {std::pair{"days", 86'400}, {"hours", 3600}, {"minutes", 60}}) {
        if (seconds % length == 0) {
            return fmt::format("{} {}", seconds / length, unit);
        }
    }
    return fmt::format("{} seconds", seconds);
}

Json checked_noise(const std::string& entry, const Member& given) {
    std::string_view text = trimmed(given.text);
    const bool is_percent = text.ends_with('%');
    text.remove_suffix(is_percent ? 1 : 0);
    const double fraction = read_as<double>("float8", text).value_or(0) / (is_percent ? 100 : 1);
    if (!std::isfinite(fraction) || fraction <= 0 || fraction > 1) {
        throw bad_mask(entry, "needs a fraction above 0 and at most 1", R"({"noise": 0.1})");
    }
    return Json::parse(fmt::format("{}", fraction));
}

Json checked_partial(const std::string& entry, const Member& given) {
    std::string list = given.text;
    std::erase_if(list, [](char c) { return c == '[' || c == ']' || c == '"'; });
    std::vector<std::int64_t> counts;
    for (const std::string& count : split(list, ',')) {
        counts.push_back(read_as<std::int32_t>("integer", count).value_or(-1));
    }
    if (counts.size() != 2 || counts[0] < 0 || counts[1] < 0) {
        throw bad_mask(entry, "needs the numbers of characters to keep at the start and at the end",
                       R"({"partial": [0, 4]})");
    }
    return counts;
}

Json checked_mask(const std::string& entry, const Member& given);

Json checked_paths(const std::string& entry, const Member& given) {
    constexpr std::string_view example = R"({"json": {"$.contacts[*].mail": "email"}})";
    if (given.type != "object" || given.text == "{}") {
        throw bad_mask(entry, "needs an object of paths and their masks", example);
    }
    Json paths = Json::object();
    for (const Member& path : members_of(given.value)) {
        masks::JsonPath::parse(path.key);
        const bool is_nested =
            path.type == "object" && std::ranges::any_of(members_of(path.value), [](auto& inner) {
                return lowered(inner.key) == "json" || lowered(inner.key) == "sql";
            });
        if (is_nested) {
            throw bad_mask(entry, R"(cannot have a "json" or an "sql" mask under a path)", example);
        }
        add_once(paths, path.key, checked_mask(entry, path));
    }
    return paths;
}

Json checked_argument(MaskKind kind, const std::string& entry, const Member& given) {
    switch (kind) {
    case MaskKind::shift: return checked_shift(entry, given);
    case MaskKind::noise: return checked_noise(entry, given);
    case MaskKind::partial: return checked_partial(entry, given);
    case MaskKind::json: return checked_paths(entry, given);
    case MaskKind::sql: check_syntax(Reason::invalid_mask, "mask", entry, given.text); [[fallthrough]];
    default: return given.text;
    }
}

Error unknown_mask(const std::string& entry, const std::string& text) {
    std::vector<std::string> forms;
    for (const std::string word : keywords(MaskKind{})) {
        forms.push_back(takes_argument(parse_keyword<MaskKind>(word, "mask")) ? "{\"" + word + "\": ...}"
                                                                              : '"' + word + '"');
    }
    return Error{Reason::invalid_mask, R"(unknown mask for "{}": {})", entry, printable(text)}.with_hint(
        "Use one of: {}.", joined(forms));
}

Json checked_mask(const std::string& entry, const Member& given) {
    if (given.type == "number" || given.type == "boolean") {
        return Json::object({{"constant", given.text}});
    }
    const bool is_object = given.type == "object";
    const std::vector<Member> inner = is_object ? members_of(given.value) : std::vector<Member>{};
    const std::string word = lowered(inner.size() == 1 ? inner.front().key : trimmed(given.text));
    if (std::ranges::count(keywords(MaskKind{}), word) == 0) {
        throw unknown_mask(entry, given.text);
    }
    const auto kind = parse_keyword<MaskKind>(word, "mask");
    if (takes_argument(kind) != is_object) {
        throw unknown_mask(entry, given.text);
    }
    if (!is_object) {
        return word;
    }
    if (inner.front().type == "null" && (kind == MaskKind::constant || kind == MaskKind::sql)) {
        return keyword_of(MaskKind::null);
    }
    return Json::object({{word, checked_argument(kind, entry, inner.front())}});
}

policy::ExtraReference reference_in(const Json& entry) {
    return policy::ExtraReference::parse(entry["from"].string(), entry["to"].string(),
                                         entry["where"].optional_string());
}

std::vector<Json::Member> members_or_none(const Json& stored) {
    return stored.is_null() ? std::vector<Json::Member>{} : stored.members();
}

} // namespace

Json checked_row_filters(const pg::Value& given) {
    Json filters = Json::object();
    for (const Member& entry : members_of(given)) {
        const std::string table = policy::TablePattern::parse(entry.key).text;
        if (entry.type != "string" && entry.type != "boolean") {
            throw Error{Reason::invalid_row_filter, "row filter \"{}\" is not a string", table}.with_hint(
                R"(Write it like '{{"orders": "tenant_id = 7"}}'.)");
        }
        check_syntax(Reason::invalid_row_filter, "row filter", table, entry.text);
        add_once(filters, table, entry.text);
    }
    return filters;
}

Json checked_masks(const pg::Value& given) {
    Json masks = Json::object();
    for (const Member& entry : members_of(given)) {
        const std::string column = policy::ColumnPattern::parse(entry.key).table.text;
        add_once(masks, column, checked_mask(column, entry));
    }
    return masks;
}

Json checked_references(const pg::Value& given) {
    Json references = Json::array();
    for (const pg::Row& row : owner_query("SELECT value, jsonb_typeof(value) = 'object' AS is_object"
                                          " FROM jsonb_path_query($1, 'lax $[*]') AS value",
                                          given)) {
        Json reference = Json::object();
        for (const Member& member :
             row.get<bool>("is_object") ? members_of(row.value("value")) : std::vector<Member>{}) {
            const std::string key = lowered(member.key);
            if (key != "from" && key != "to" && key != "where") {
                throw policy::bad_reference(fmt::format("has the unknown member \"{}\"", printable(key)));
            }
            if (member.type != "null") {
                add_once(reference, key, trimmed(member.text));
            }
        }
        if (reference["from"].is_null() || reference["to"].is_null()) {
            throw policy::bad_reference(R"(has an entry without "from" and "to")");
        }
        if (const policy::ExtraReference parsed = reference_in(reference); parsed.condition) {
            check_syntax(Reason::invalid_reference, "condition of reference", parsed.from.text,
                         *parsed.condition);
        }
        references.push_back(reference);
    }
    return references;
}

std::vector<policy::ExtraReference> references_in(const Json& stored) {
    std::vector<policy::ExtraReference> references;
    std::ranges::transform(stored.elements(), std::back_inserter(references), reference_in);
    return references;
}

std::map<std::string, std::string> row_filters_in(const Json& stored) {
    std::map<std::string, std::string> filters;
    for (const auto& [entry, sql] : members_or_none(stored)) {
        filters.emplace(entry, sql.string());
    }
    return filters;
}

std::map<std::string, Mask> masks_in(const Json& stored) {
    std::map<std::string, Mask> masks;
    for (const auto& [entry, mask] : members_or_none(stored)) {
        masks[entry] = masks::mask_from_json(mask);
    }
    return masks;
}

void update_mask_privileges() {
    for (const pg::Row& statement : owner_query("SELECT peersync.mask_privilege_statements()")) {
        owner_query(statement.get<std::string>());
    }
}

} // namespace peersync::store
