#include "receive/plan/table_selection.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "store/site/origins.hpp"
#include "tables/schema/catalog_objects.hpp"
#include "tables/schema/columns.hpp"
#include "tables/schema/listing.hpp"
#include "tables/schema/references.hpp"

#include <algorithm>
#include <functional>
#include <map>
#include <set>

extern "C" {
#include <miscadmin.h>
}

namespace peersync::receive {
namespace {

using policy::TableName;
using policy::TablePattern;

Error bad_argument(std::string_view argument, std::string_view problem, std::string_view example) {
    return Error{Reason::invalid_argument, "{} {}", argument, problem}.with_hint("An example: {} => '{}'.",
                                                                                 argument, example);
}

/// A sender that could name the tables would choose where its rows are written.
void check_offer(const std::vector<TablePattern>& patterns, const std::vector<ChosenTable>& tables,
                 wire::Follow follow) {
    std::vector<TableName> offered;
    std::set<TableName> distinct;
    for (const ChosenTable& table : tables) {
        distinct.insert(table.source.name);
        if (!table.source.is_reached || follow == wire::Follow::none) {
            offered.push_back(table.source.name);
        }
    }
    std::set<std::size_t> asked_for;
    for (const TablePattern& pattern : patterns) {
        std::ranges::copy(policy::find_tables(pattern, offered), std::inserter(asked_for, asked_for.end()));
    }
    if (asked_for.size() != offered.size() || distinct.size() != tables.size()) {
        throw Error{Reason::protocol_violation, "the peer answered with tables that were not asked for"}
            .with_hint("Check that the connection's URL leads to the right site.");
    }
}

class Choice {
public:
    Choice(std::vector<ChosenTable>& tables, std::vector<TableName> names)
        : tables_{tables}, names_{std::move(names)} {}

    void set_filters(std::string_view filter) {
        constexpr std::string_view example = R"({"orders": "total > 100"})";
        if (!filter.starts_with('{')) {
            std::ranges::for_each(
                tables_, [&](ChosenTable& table) { table.filter = table.source.is_reached ? "" : filter; });
            return;
        }
        wire::Json by_table;
        try {
            by_table = wire::Json::parse(filter);
        } catch (const Error& error) {
            throw bad_argument("filter", "has " + error.message, example);
        }
        refuse_filters_on_reached(by_table);
        for_each_entry("filter", by_table, example, [&](ChosenTable& table, const wire::Json& value) {
            table.filter = table.source.is_reached ? "" : trimmed(value.optional_string().value_or(""));
        });
    }

    void set_targets(const wire::Json& target) {
        for_each_entry("target", target, R"({"users": "import.people", "public.*": "copy.*"})",
                       [&](ChosenTable& table, const wire::Json& value) {
                           table.target =
                               target_named(TablePattern::parse(value.string()), table.source.name);
                       });
    }

    void set_match_columns(const wire::Json& match_on) {
        const bool is_for_all = match_on.is_array() || match_on.is_string();
        for_each_entry("match_on", is_for_all ? wire::Json::object({{"*", match_on}}) : match_on,
                       R"({"users": ["email"]})", [](ChosenTable& table, const wire::Json& value) {
                           table.match_on = match_columns_in(value);
                       });
    }

    /// An entry with a table wins over one without.
    void set_constants(const std::map<std::string, std::string>& entries) {
        for (const bool names_table : {false, true}) {
            for (const auto& [entry, value] : entries) {
                if (const auto parts = policy::parse_dotted_name(entry); (parts.size() > 1) == names_table) {
                    set_constant(entry, parts, value);
                }
            }
        }
    }

    void omit(const std::string& entry) {
        const std::vector<policy::NamePattern> parts = policy::parse_dotted_name(entry);
        if (parts.size() > 3) {
            throw bad_argument("omit_columns",
                               fmt::format("has \"{}\", which is not a column's name", printable(entry)),
                               "{users.password_hash}");
        }
        bool matched = false;
        for (const std::size_t i : policy::find_tables(tables_in(entry, parts), names_)) {
            std::vector<std::string> columns(tables_[i].source.columns.size());
            std::ranges::transform(tables_[i].source.columns, columns.begin(),
                                   &wire::ColumnDescription::name);
            for (const std::size_t column : policy::find_names(parts.back(), columns)) {
                tables_[i].omitted_columns.push_back(columns[column]);
                matched = true;
            }
        }
        if (!matched) {
            report_no_column(entry, std::ranges::any_of(parts, &policy::NamePattern::has_wildcard));
        }
    }

private:
    using Apply = std::function<void(ChosenTable&, const wire::Json&)>;

    /// Returns the tables that an entry for a column means, which are all unless it names any.
    static TablePattern tables_in(const std::string& entry, const std::vector<policy::NamePattern>& parts) {
        return parts.size() == 1
                   ? TablePattern::parse("*")
                   : TablePattern{entry, parts.size() == 3 ? std::optional{parts.front()} : std::nullopt,
                                  parts[parts.size() - 2]};
    }

    void set_constant(const std::string& entry, const std::vector<policy::NamePattern>& parts,
                      const std::string& value) {
        bool matched = false;
        for (const std::size_t i : policy::find_tables(tables_in(entry, parts), names_)) {
            const Oid target = pg::table_with_name(tables_[i].target);
            const std::vector<std::string> columns =
                target == InvalidOid
                    ? std::vector<std::string>{}
                    : tables::names_of(tables::columns_of(pg::OpenRelation{target, AccessShareLock}));
            for (const std::size_t column : policy::find_names(parts.back(), columns)) {
                tables_[i].constants[columns[column]] = value;
                matched = parts.size() <= 3;
            }
        }
        if (!matched) {
            throw Error{Reason::invalid_argument,
                        R"(set_columns has "{}", which is no column of the targets here)", printable(entry)}
                .with_hint("Create the tables first, with that column in their keys.");
        }
    }

    void refuse_filters_on_reached(const wire::Json& by_table) const {
        for (const auto& [key, value] : by_table.members()) {
            const std::vector<std::size_t> found = policy::find_tables(TablePattern::parse(key), names_);
            if (!found.empty() &&
                std::ranges::all_of(found, [&](std::size_t i) { return tables_[i].source.is_reached; })) {
                throw Error{Reason::invalid_argument,
                            "filter names table \"{}\", which only follow brings in", printable(key)}
                    .with_hint("Add it to the tables to pull, and the rows that its filter picks come too.");
            }
        }
    }

    /// The entry that covers fewer tables wins, and a name wins over a pattern.
    void for_each_entry(std::string_view argument, const wire::Json& by_table, std::string_view example,
                        const Apply& apply) {
        if (by_table.is_null()) {
            return;
        }
        if (!by_table.is_object()) {
            throw bad_argument(argument, "must be a JSON object with tables as its keys", example);
        }
        std::multimap<std::size_t, std::pair<std::vector<std::size_t>, wire::Json>, std::greater<>> entries;
        for (const auto& [key, value] : by_table.members()) {
            const TablePattern pattern = TablePattern::parse(key);
            const std::vector<std::size_t> found = policy::find_tables(pattern, names_);
            if (found.empty()) {
                throw bad_argument(
                    argument,
                    fmt::format("names table \"{}\", which is not part of this pull", printable(key)),
                    example);
            }
            entries.emplace(pattern.has_wildcard() ? found.size() : 0, std::pair{found, value});
        }
        for (const auto& [breadth, entry] : entries) {
            for (const std::size_t i : entry.first) {
                try {
                    apply(tables_[i], entry.second);
                } catch (const Error& error) {
                    if (error.reason != Reason::protocol_violation) {
                        throw;
                    }
                    throw bad_argument(argument, "has a wrong value: " + error.message, example);
                }
            }
        }
    }

    static TableName target_named(const TablePattern& typed, const TableName& source) {
        if (typed.schema && typed.schema->folded(source.schema) == "pg_temp") {
            throw Error{Reason::unsupported_target, "\"{}\" is temporary, and so cannot be a target",
                        printable(typed.text)}
                .with_hint(
                    "sync_diff() shows where two copies differ. For a scratch copy, use an unlogged table.");
        }
        if (!typed.has_wildcard()) {
            const std::vector<tables::ListedTable> local = tables::list_tables(GetUserId());
            std::vector<TableName> names(local.size());
            std::ranges::transform(local, names.begin(), &tables::ListedTable::name);
            if (const std::vector<std::size_t> found = policy::find_tables(typed, names); !found.empty()) {
                return names[found.front()];
            }
        }
        return {.schema = typed.schema ? typed.schema->folded(source.schema) : source.schema,
                .name = typed.table.folded(source.name)};
    }

    /// A misspelt name would fetch the very column that was to stay away.
    static void report_no_column(const std::string& entry, bool is_pattern) {
        const std::string problem =
            fmt::format("has \"{}\", which is no column of the tables in this pull", printable(entry));
        if (!is_pattern) {
            throw bad_argument("omit_columns", problem, "{users.password_hash}");
        }
        pg::report(pg::Level::warning, "omit_columns " + problem);
    }

    std::vector<ChosenTable>& tables_;
    std::vector<TableName> names_;
};

/// With `follow` the sender says which tables join the pull, and could name any. So each such table that
/// exists here must be tied to a table that was asked for by this database's own foreign keys, or be a copy
/// that this connection's pulls have made.
void check_reached_tables(const std::vector<ChosenTable>& tables, std::int64_t connection_id) {
    std::vector<Oid> newly_tied;
    std::vector<Oid> loose;
    for (const ChosenTable& table : tables) {
        if (const Oid target = pg::table_with_name(table.target); target != InvalidOid) {
            (table.source.is_reached ? loose : newly_tied).push_back(target);
        }
    }
    if (!loose.empty()) {
        const store::Origins origins = store::origins_of(connection_id, store::OriginsOf::schema_objects);
        std::erase_if(loose, [&](Oid table) {
            const auto origin = origins.find(tables::ObjectId{RelationRelationId, table}.text());
            return origin != origins.end() && origin->second.is_copy;
        });
    }
    while (!loose.empty() && !newly_tied.empty()) {
        const std::vector<tables::Reference> references =
            tables::references_around(std::exchange(newly_tied, {}));
        const auto is_apart = [&](Oid table) {
            return std::ranges::none_of(references, [&](const tables::Reference& reference) {
                return reference.child.overlaps(table) || reference.parent.overlaps(table);
            });
        };
        const auto tied = std::stable_partition(loose.begin(), loose.end(), is_apart);
        newly_tied.assign(tied, loose.end());
        loose.erase(tied, loose.end());
    }
    if (!loose.empty()) {
        throw Error{Reason::unsupported_target,
                    "follow leads to table \"{}\", which no foreign key here ties to this pull",
                    pg::quoted(pg::table_name(loose.front()))}
            .with_hint(
                "If the sender may write to it, add it to the tables to pull, with the filter 'false'.");
    }
}

} // namespace

std::vector<ChosenTable> choose_tables(std::int64_t connection_id, const PullArguments& arguments,
                                       const std::vector<TablePattern>& patterns,
                                       std::vector<wire::TableDescription> offered) {
    std::vector<TableName> names;
    std::vector<ChosenTable> tables;
    const std::vector<TablePattern> exclusions = policy::parse_table_patterns(arguments.exclude);
    std::erase_if(offered, [&](const wire::TableDescription& table) {
        const bool is_left_out = is_excluded(exclusions, table.name);
        if (is_left_out && table.is_reached) {
            throw Error{Reason::invalid_argument, "follow leads to table \"{}\", which exclude leaves out",
                        printable(pg::quoted(table.name))}
                .with_hint("Take it out of exclude.");
        }
        return is_left_out;
    });
    for (wire::TableDescription& table : offered) {
        names.push_back(table.name);
        tables.push_back({.source = std::move(table), .target = names.back()});
    }
    check_offer(patterns, tables, arguments.follow);
    Choice choice{tables, std::move(names)};
    choice.set_filters(trimmed(arguments.filter.value_or("")));
    choice.set_targets(arguments.target);
    choice.set_match_columns(arguments.match_on);
    choice.set_constants(arguments.set_columns);
    for (const std::string& list : arguments.omit_columns) {
        for (const std::string& entry : policy::split_name_list(list)) {
            choice.omit(entry);
        }
    }
    check_reached_tables(tables, connection_id);
    return tables;
}

} // namespace peersync::receive
