// These types read the names and patterns that people type for tables. A name that matches exactly always
// wins over one that matches only in another letter case.
#pragma once

#include <compare>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace peersync::policy {

struct TableName {
    std::string schema;
    std::string name;

    auto operator<=>(const TableName&) const = default;
};

/// How closely a typed name must resemble a real one, from strict to lenient.
enum class Likeness { exact, sql_folded, any_case };

/// One part of a dotted name. `*` is a wildcard unless it stood in double quotes.
class NamePattern {
public:
    /// `pieces` are the texts between the wildcards; `folded` are the same as SQL would read them.
    NamePattern(std::vector<std::string> pieces, std::vector<std::string> folded, bool quoted);

    [[nodiscard]] bool matches(std::string_view name, Likeness likeness) const;
    [[nodiscard]] bool has_wildcard() const { return pieces_.size() > 1; }
    [[nodiscard]] bool is_only_wildcard() const;
    [[nodiscard]] bool is_quoted() const { return quoted_; }
    /// Returns the name as SQL would read it, with `filling` in place of each wildcard.
    [[nodiscard]] std::string folded(std::string_view filling = {}) const;

private:
    std::vector<std::string> pieces_;
    std::vector<std::string> folded_;
    bool quoted_;
};

/// Splits `a."b.c".d*` at its dots. Throws `invalid_argument` for an empty part or an open quote.
std::vector<NamePattern> parse_dotted_name(std::string_view text);

/// A pattern for tables, such as `users`, `"Users"`, `sales.orders`, `film*`, `sales.*` or `*`.
struct TablePattern {
    static TablePattern parse(std::string_view text);

    [[nodiscard]] bool has_wildcard() const;
    /// True for `*` alone, which spans every schema.
    [[nodiscard]] bool is_everything() const { return !schema && table.is_only_wildcard(); }
    /// A pattern without a schema matches in any schema.
    [[nodiscard]] bool matches(const TableName& name, Likeness likeness) const;

    std::string text;
    std::optional<NamePattern> schema;
    NamePattern table;
};

/// Returns the entries of `a, "b,c"` or `{a,b}`, trimmed, with their quotes still on.
std::vector<std::string> split_name_list(std::string_view list);

/// Parses the elements of an array, each of which may be a comma-separated list of patterns.
std::vector<TablePattern> parse_table_patterns(const std::vector<std::string>& lists);

/// Whether one of the patterns is `*` or `schema.*`, and so also means what else is in that schema.
bool spans_schema(const std::vector<TablePattern>& patterns, const std::string& schema);

/// Whether a pull's `exclude` leaves out the object of this name. An entry matches in any letter case.
bool is_excluded(const std::vector<TablePattern>& exclusions, const TableName& name);

/// The positions of the names that `pattern` means, by the strictest likeness that finds any.
std::vector<std::size_t> find_names(const NamePattern& pattern, const std::vector<std::string>& names);

/// The positions of the tables that `pattern` means. The strictest likeness that finds any wins, and a
/// bare name prefers `public`. Throws `ambiguous_table` if a name without a wildcard leaves several.
std::vector<std::size_t> find_tables(const TablePattern& pattern, const std::vector<TableName>& tables);

} // namespace peersync::policy
