#include "store/site/slice_settings.hpp"

#include "pg/sql/user_expression.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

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

bool has_text(MaskKind kind) {
    return kind == MaskKind::constant || kind == MaskKind::sql;
}

Mask mask_in(const Member& entry) {
    if (entry.type == "number" || entry.type == "boolean") {
        return {.kind = MaskKind::constant, .text = entry.text};
    }
    const bool is_object = entry.type == "object";
    const std::vector<Member> inner = is_object ? members_of(entry.value) : std::vector<Member>{};
    const std::string word = lowered(inner.size() == 1 ? inner.front().key : trimmed(entry.text));
    const auto words = keywords(MaskKind{});
    if (std::ranges::count(words, word) == 0 ||
        has_text(parse_keyword<MaskKind>(word, "mask")) != is_object) {
        throw Error{Reason::invalid_mask, R"(unknown mask for "{}": {})", entry.key, printable(entry.text)}
            .with_hint(
                R"(Use "null", "omit", "keep", "hash", "email", "name", "phone", {{"constant": ...}} or {{"sql": "..."}}.)");
    }
    if (is_object && inner.front().type == "null") {
        return {.kind = MaskKind::null};
    }
    return {.kind = parse_keyword<MaskKind>(word, "mask"), .text = is_object ? inner.front().text : ""};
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
        const Mask mask = mask_in(entry);
        if (mask.kind == MaskKind::sql) {
            check_syntax(Reason::invalid_mask, "mask", column, mask.text);
        }
        const std::string word = keyword_of(mask.kind);
        add_once(masks, column, has_text(mask.kind) ? Json::object({{word, mask.text}}) : Json(word));
    }
    return masks;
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
        const auto [word, text] = mask.is_object() ? mask.members().at(0) : Json::Member{mask.string(), ""};
        masks[entry] = {.kind = parse_keyword<MaskKind>(word, "mask"), .text = text.string()};
    }
    return masks;
}

void update_mask_privileges() {
    for (const pg::Row& statement : owner_query("SELECT peersync.mask_privilege_statements()")) {
        owner_query(statement.get<std::string>());
    }
}

} // namespace peersync::store
