#include "receive/schema/diff/sql_text.hpp"

#include "pg/catalog/names.hpp"

#include <algorithm>
#include <charconv>

namespace peersync::receive {
namespace {

constexpr std::string_view operator_characters = "+-*/<>=~!@#%^&|`?";
constexpr auto nowhere = std::string_view::npos;

bool is_letter(char c) {
    return c == '_' || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') ||
           static_cast<unsigned char>(c) > 127;
}

bool is_name(std::string_view token) {
    return !token.empty() && (is_letter(token.front()) || token.front() == '"');
}

/// Takes a name, a string, an operator or one other character off the front of the text.
std::string_view take_token(std::string_view& text) {
    std::size_t end = 1;
    if (text.empty()) {
        return text;
    }
    if (const char first = text.front(); first == '"' || first == '\'') {
        for (end = 0; end < text.size() && text[end] == first;) {
            end = std::min(text.find(first, end + 1), text.size() - 1) + 1;
        }
    } else if (const std::size_t tag = text.find('$', 1);
               first == '$' && tag != nowhere && (tag == 1 || is_letter(text[1]))) {
        end = std::min(text.find(text.substr(0, tag + 1), tag + 1), text.size()) + tag + 1;
    } else if (is_letter(first)) {
        end = std::ranges::find_if_not(text, [](char c) { return is_letter(c) || (c >= '0' && c <= '9'); }) -
              text.begin();
    } else if (operator_characters.find(first) != nowhere) {
        end = text.find_first_not_of(operator_characters);
    }
    const std::string_view token = text.substr(0, end);
    text.remove_prefix(token.size());
    return token;
}

std::string unquoted(std::string_view token) {
    if (token.size() < 2 || (token.front() != '"' && token.front() != '\'')) {
        return std::string{token};
    }
    std::string text;
    for (std::size_t i = 1; i + 1 < token.size(); i += token[i] == token.front() ? 2 : 1) {
        text += token[i];
    }
    return text;
}

std::string qualified(std::string_view schema, std::string_view name, const Renaming& renaming) {
    policy::TableName full{unquoted(schema), unquoted(name)};
    if (const auto found = renaming.objects.find(full); found != renaming.objects.end()) {
        return is_name(name) ? pg::quoted(found->second)
                             : fmt::format("{}.{}", pg::quoted(found->second.schema), name);
    }
    const auto moved = renaming.schemas.find(full.schema);
    return fmt::format("{}.{}", moved == renaming.schemas.end() ? schema : pg::quoted(moved->second), name);
}

std::string renamed(std::string_view rest, const Renaming& renaming,
                    const std::map<std::string, std::string>& columns) {
    std::string sql;
    while (!rest.empty()) {
        const std::string_view token = take_token(rest);
        if (is_name(token) && rest.starts_with('.')) {
            rest.remove_prefix(1);
            sql += qualified(token, take_token(rest), renaming);
        } else if (token.starts_with('\'') && rest.starts_with("::reg")) {
            sql += pg::quoted_literal(renamed(unquoted(token), renaming, {}));
        } else if (const auto column = columns.find(unquoted(token));
                   is_name(token) && column != columns.end() && !rest.starts_with('(') &&
                   !sql.ends_with("::")) {
            sql += pg::quoted(column->second);
        } else {
            sql += token;
        }
    }
    return sql;
}

/// A built-in type as format_type() prints it, taken apart.
struct PrintedType {
    explicit PrintedType(std::string text) : name{std::move(text)}, is_array{name.ends_with("[]")} {
        name.resize(name.size() - (is_array ? 2 : 0));
        const std::size_t opening = name.find('(');
        const std::size_t closing = name.find(')', opening);
        if (closing != nowhere && name.find('"') == nowhere) {
            for (const std::string& part : split(name.substr(opening + 1, closing - opening - 1), ',')) {
                std::from_chars(part.data(), part.data() + part.size(), limits.emplace_back());
            }
            name.erase(opening, closing - opening + 1);
        }
    }

    std::string name;
    bool is_array;
    std::vector<int> limits;
};

/// Returns how many digits an integer type may need, or zero for any other type.
int digits_of(const std::string& type) {
    return type == "smallint" ? 5 : type == "integer" ? 10 : type == "bigint" ? 19 : 0;
}

bool has_room_for(const PrintedType& from, const PrintedType& to) {
    if (to.limits.empty() || from.limits.size() != to.limits.size()) {
        return to.limits.empty();
    }
    const int more_scale = to.limits.size() == 2 ? to.limits[1] - from.limits[1] : 0;
    return more_scale >= 0 && to.limits[0] - from.limits[0] >= more_scale;
}

} // namespace

void Renaming::apply_to(Object& object) const {
    static const std::map<std::string, std::string> none;
    if (empty()) {
        return;
    }
    const auto own = columns.find(object.parent.empty() ? object.id : object.parent);
    for (auto& [key, value] : object.properties) {
        if (key == "sql" || key == "partition_key") {
            value = renamed(value, *this, own == columns.end() ? none : own->second);
        } else if (std::ranges::count(std::array{"type", "collation", "arguments", "signature",
                                                 "operator_class", "difference", "of_type"},
                                      key) > 0) {
            value = renamed(value, *this, none);
        }
    }
}

std::string evened_out(const std::string& sql) {
    constexpr std::string_view element = "::character varying";
    std::string even;
    for (std::string_view rest = sql; !rest.empty();) {
        std::string_view after = rest.substr(1);
        const std::string_view constant = rest.starts_with("('") ? take_token(after) : "";
        if (!constant.empty() && after.starts_with("::character varying)::text")) {
            even += std::string{constant} + std::string{element};
            rest = after.substr(element.size() + std::string_view{")::text"}.size());
        } else if (rest.starts_with("])::text[]") && even.ends_with(element) &&
                   even.rfind("(ARRAY[") != nowhere) {
            even.erase(even.rfind("(ARRAY["), 1) += ']';
            rest.remove_prefix(std::string_view{"])::text[]"}.size());
        } else {
            even += take_token(rest);
        }
    }
    return even;
}

std::string for_reading_back(const std::string& sql) {
    std::string spelt;
    for (std::string_view rest = sql; !rest.empty();) {
        const bool ends_array = rest.starts_with("])::text[]") && spelt.ends_with("::character varying");
        spelt += take_token(rest);
        spelt += ends_array ? "::character varying[]" : "";
    }
    return spelt;
}

bool is_widening(const std::string& from_text, const std::string& to_text) {
    PrintedType from{from_text};
    const PrintedType to{to_text};
    const bool is_any_text =
        to.name == "text" || to.name == "character varying" || to.name.ends_with(".citext");
    if (from.is_array != to.is_array || (is_any_text && to.limits.empty())) {
        return from.is_array == to.is_array;
    }
    if (digits_of(from.name) > 0 && to.name == "numeric") {
        from.limits = {digits_of(from.name), 0};
    } else if (digits_of(from.name) > 0) {
        return digits_of(to.name) >= digits_of(from.name) ||
               (to.name == "double precision" && from.name != "bigint");
    } else if (from.name == "date") {
        return to.name == "date" || to.name == "timestamp without time zone";
    } else if (from.name != to.name) {
        const std::pair change{std::string_view{from.name}, std::string_view{to.name}};
        constexpr auto wider =
            std::to_array<std::pair<std::string_view, std::string_view>>({{"real", "double precision"},
                                                                          {"cidr", "inet"},
                                                                          {"character", "character varying"},
                                                                          {"bit", "bit varying"}});
        return std::ranges::count(wider, change) > 0 && has_room_for(from, to);
    }
    // A time without a precision has the greatest.
    if (from.name.starts_with("time") && from.limits.empty()) {
        from.limits = {6};
    }
    return from_text == to_text || (from.name != "bit" && has_room_for(from, to));
}

std::string without_modifier(const std::string& type) {
    const PrintedType printed{type};
    if (printed.name == "bit" || printed.name.find('.') != nowhere) {
        return type;
    }
    return (printed.name == "character" ? "text" : printed.name) + (printed.is_array ? "[]" : "");
}

} // namespace peersync::receive
