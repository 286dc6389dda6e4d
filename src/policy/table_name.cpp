#include "policy/table_name.hpp"

#include "base/error.hpp"
#include "base/text.hpp"

#include <algorithm>

namespace peersync::policy {
namespace {

Error malformed(std::string_view text, std::string_view why) {
    return Error{Reason::invalid_argument, "cannot read the name \"{}\"", printable(text)}
        .with_detail("{}", why)
        .with_hint("Write names like orders, sales.orders, \"Odd Name\" or film*.");
}

/// Inside the quotes of an array's element, a backslash escapes the next character.
std::vector<std::string_view> split_outside_quotes(std::string_view text, char separator,
                                                   bool is_array = false) {
    std::vector<std::string_view> parts;
    bool in_quotes = false;
    std::size_t start = 0;
    for (std::size_t i = 0; i < text.size(); ++i) {
        in_quotes = in_quotes != (text[i] == '"');
        if (is_array && in_quotes && text[i] == '\\') {
            ++i;
        } else if (text[i] == separator && !in_quotes) {
            parts.push_back(trimmed(text.substr(start, i - start)));
            start = i + 1;
        }
    }
    if (in_quotes) {
        throw malformed(text, "A double quote is not closed.");
    }
    parts.push_back(trimmed(text.substr(start)));
    return parts;
}

NamePattern parse_part(std::string_view part) {
    std::vector<std::string> pieces(1);
    std::vector<std::string> folded(1);
    bool in_quotes = false;
    for (std::size_t i = 0; i < part.size(); ++i) {
        const std::string_view character = part.substr(i, 1);
        const bool doubled_quote = in_quotes && part.substr(i, 2) == "\"\"";
        if (character == "\"" && !doubled_quote) {
            in_quotes = !in_quotes;
        } else if (character == "*" && !in_quotes) {
            pieces.emplace_back();
            folded.emplace_back();
        } else {
            pieces.back() += character;
            folded.back() += in_quotes ? std::string{character} : lowered(character);
            i += doubled_quote ? 1 : 0;
        }
    }
    return {std::move(pieces), std::move(folded), part.find('"') != std::string_view::npos};
}

bool glob_matches(const std::vector<std::string>& pieces, std::string_view name) {
    if (pieces.size() == 1) {
        return name == pieces.front();
    }
    if (!name.starts_with(pieces.front())) {
        return false;
    }
    name.remove_prefix(pieces.front().size());
    for (std::size_t i = 1; i + 1 < pieces.size(); ++i) {
        const std::size_t found = name.find(pieces[i]);
        if (found == std::string_view::npos) {
            return false;
        }
        name.remove_prefix(found + pieces[i].size());
    }
    return name.ends_with(pieces.back());
}

/// In `{"a b","\"Odd\""}` as PostgreSQL prints an array, a backslash marks the inner quotes.
std::string array_element(std::string_view element) {
    if (!element.starts_with(R"("\")") && element.find(R"(.\")") == std::string_view::npos) {
        return std::string{element};
    }
    std::string result;
    for (std::size_t i = 1; i + 1 < element.size(); ++i) {
        i += element[i] == '\\' ? 1 : 0;
        result += element[i];
    }
    return result;
}

std::vector<std::size_t> matching(const TablePattern& pattern, const std::vector<TableName>& tables,
                                  Likeness likeness, bool only_public) {
    std::vector<std::size_t> found;
    for (std::size_t i = 0; i < tables.size(); ++i) {
        if ((!only_public || tables[i].schema == "public") && pattern.matches(tables[i], likeness)) {
            found.push_back(i);
        }
    }
    return found;
}

std::vector<std::size_t> closest(const TablePattern& pattern, const std::vector<TableName>& tables) {
    const bool bare = !pattern.schema && !pattern.is_everything();
    for (const Likeness likeness : {Likeness::exact, Likeness::sql_folded, Likeness::any_case}) {
        if (likeness == Likeness::any_case && pattern.table.is_quoted()) {
            break;
        }
        for (const bool only_public : {bare, false}) {
            if (auto found = matching(pattern, tables, likeness, only_public); !found.empty()) {
                return found;
            }
        }
    }
    return {};
}

} // namespace

NamePattern::NamePattern(std::vector<std::string> pieces, std::vector<std::string> folded, bool quoted)
    : pieces_{std::move(pieces)}, folded_{std::move(folded)}, quoted_{quoted} {}

bool NamePattern::matches(std::string_view name, Likeness likeness) const {
    if (likeness == Likeness::any_case) {
        std::vector<std::string> lower(pieces_.size());
        std::ranges::transform(pieces_, lower.begin(), lowered);
        return glob_matches(lower, lowered(name));
    }
    return glob_matches(pieces_, name) || (likeness == Likeness::sql_folded && glob_matches(folded_, name));
}

std::string NamePattern::folded(std::string_view filling) const {
    return joined(folded_, filling);
}

bool NamePattern::is_only_wildcard() const {
    return has_wildcard() && std::ranges::all_of(pieces_, &std::string::empty);
}

std::vector<NamePattern> parse_dotted_name(std::string_view text) {
    std::vector<NamePattern> parts;
    for (const std::string_view part : split_outside_quotes(text, '.')) {
        if (part.empty() || part == "\"\"") {
            throw malformed(text, "A part of it is empty.");
        }
        parts.push_back(parse_part(part));
    }
    return parts;
}

TablePattern TablePattern::parse(std::string_view text) {
    const std::vector<NamePattern> parts = parse_dotted_name(text);
    if (parts.size() > 2) {
        throw malformed(text, "It has more parts than a schema and a table.");
    }
    return {.text = std::string{trimmed(text)},
            .schema = parts.size() == 2 ? std::optional{parts.front()} : std::nullopt,
            .table = parts.back()};
}

bool TablePattern::has_wildcard() const {
    return table.has_wildcard() || (schema && schema->has_wildcard());
}

bool TablePattern::matches(const TableName& name, Likeness likeness) const {
    return table.matches(name.name, likeness) && (!schema || schema->matches(name.schema, likeness));
}

std::vector<std::string> split_name_list(std::string_view list) {
    list = trimmed(list);
    const bool is_array = list.starts_with('{') && list.ends_with('}');
    std::vector<std::string> entries;
    for (const std::string_view entry :
         split_outside_quotes(is_array ? list.substr(1, list.size() - 2) : list, ',', is_array)) {
        if (!entry.empty()) {
            entries.push_back(is_array ? array_element(entry) : std::string{entry});
        }
    }
    return entries;
}

std::vector<TablePattern> parse_table_patterns(const std::vector<std::string>& lists) {
    std::vector<TablePattern> patterns;
    for (const std::string& list : lists) {
        for (const std::string& entry : split_name_list(list)) {
            patterns.push_back(TablePattern::parse(entry));
        }
    }
    return patterns;
}

bool spans_schema(const std::vector<TablePattern>& patterns, const std::string& schema) {
    return std::ranges::any_of(patterns, [&](const TablePattern& pattern) {
        return pattern.table.is_only_wildcard() && pattern.matches({schema, "any"}, Likeness::any_case);
    });
}

bool is_excluded(const std::vector<TablePattern>& exclusions, const TableName& name) {
    return std::ranges::any_of(exclusions,
                               [&](const auto& entry) { return entry.matches(name, Likeness::any_case); });
}

std::vector<std::size_t> find_names(const NamePattern& pattern, const std::vector<std::string>& names) {
    std::vector<TableName> as_tables(names.size());
    std::ranges::transform(names, as_tables.begin(), [](const std::string& name) {
        return TableName{"", name};
    });
    return closest({.text = {}, .schema = std::nullopt, .table = pattern}, as_tables);
}

std::vector<std::size_t> find_tables(const TablePattern& pattern, const std::vector<TableName>& tables) {
    std::vector<std::size_t> found = closest(pattern, tables);
    if (found.size() > 1 && !pattern.has_wildcard()) {
        const TableName& first = tables[found[0]];
        const TableName& second = tables[found[1]];
        throw Error{Reason::ambiguous_table,
                    R"(table name "{}" could mean "{}.{}" or "{}.{}")",
                    pattern.text,
                    first.schema,
                    first.name,
                    second.schema,
                    second.name}
            .with_hint("Write the schema before the name, and put a name with capitals in double quotes.");
    }
    return found;
}

} // namespace peersync::policy
