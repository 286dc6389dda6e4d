#include "receive/plan/table_plan.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/report.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/keys.hpp"
#include "tables/schema/listing.hpp"
#include "tables/schema/money.hpp"
#include "tables/schema/row_label.hpp"
#include "tables/schema/types.hpp"
#include "wire/phoenix/messages.hpp"

#include <algorithm>
#include <numeric>

extern "C" {
#include <utils/typcache.h>
}

namespace peersync::receive {
namespace {

template <class Range, class Value>
bool contains(const Range& range, const Value& value) {
    return std::ranges::find(range, value) != range.end();
}

void require_writable(const TablePlan& plan) {
    if (!tables::is_users_table(plan.target)) {
        throw Error{Reason::unsupported_target, "\"{}\" is not a table that rows may be written to",
                    plan.label}
            .with_hint("Catalogs, temporary tables and extensions' tables are never written.");
    }
    const char kind = pg::OpenRelation{plan.target, NoLock}.kind();
    if (kind == RELKIND_VIEW || kind == RELKIND_MATVIEW) {
        throw Error{Reason::unsupported_target, "\"{}\" is a view here, which cannot be a target", plan.label}
            .with_hint("Send the rows to a table with the argument target.");
    }
}

Error missing_column(const TablePlan& plan, const std::string& column, const std::string& sender) {
    return Error{Reason::missing_column, R"(table "{}" has no column "{}", which "{}" sends)", plan.label,
                 printable(column), sender}
        .with_hint("Add it with create_missing => true, or leave it out with omit_columns => '{{{}.{}}}'.",
                   pg::quoted(plan.source_name.name), pg::quoted(printable(column)));
}

std::vector<std::string> chosen_columns(const TablePlan& plan, const PlanOptions& wishes,
                                        const std::vector<std::string>& sent) {
    std::vector<std::string> chosen;
    for (const std::string& typed : wishes.match_on) {
        const std::optional<std::string> name = column_meant(typed, sent);
        if (!name) {
            throw Error{Reason::invalid_argument,
                        R"(match_on names column "{}", which does not arrive for table "{}")",
                        printable(typed), plan.label}
                .with_hint("These columns arrive: {}.", printable(pg::quoted_list(sent)));
        }
        chosen.push_back(*name);
    }
    return chosen;
}

Positions positions_of(const TablePlan& plan, const std::vector<std::string>& names) {
    Positions positions;
    for (const std::string& name : names) {
        positions.push_back(plan.position_of(name).value());
    }
    return positions;
}

void choose_matching(TablePlan& plan, const std::optional<tables::Key>& key,
                     const std::vector<std::string>& chosen) {
    if (key) {
        plan.key = positions_of(plan, tables::names_of(key->columns));
        for (std::size_t i = 0; i < plan.key.size(); ++i) {
            plan.columns[plan.key[i]].target.type.collation = key->columns[i].type.collation;
        }
    }
    // A row never matches one that has other constants.
    const auto with_constants = [&](Positions positions) {
        for (std::size_t position = plan.sent_columns().size(); position < plan.columns.size(); ++position) {
            if (!contains(positions, position)) {
                positions.push_back(position);
            }
        }
        return positions;
    };
    plan.match_columns = with_constants(positions_of(plan, chosen));
    if (key &&
        (chosen.empty() || std::ranges::is_permutation(with_constants(plan.key), plan.match_columns))) {
        plan.matching = Matching::by_key;
        plan.match_columns = with_constants(plan.key);
    } else if (!chosen.empty()) {
        plan.matching = Matching::by_chosen_columns;
    } else {
        plan.match_columns.resize(plan.columns.size());
        std::iota(plan.match_columns.begin(), plan.match_columns.end(), 0);
    }
}

/// The value is read as a record's would be, so it is never rounded or cut to fit.
ColumnPlan constant_column(const TablePlan& plan, const tables::Column* column, std::string value) {
    if (column == nullptr || column->is_generated) {
        throw Error{Reason::invalid_argument,
                    R"(set_columns names a column of table "{}" that cannot be set)", plan.label}
            .with_hint("A generated column takes no value.");
    }
    const int encoding = pg::prepare_encoding("UTF8");
    try {
        const pg::BinaryEncoding reading{encoding};
        const Datum datum =
            tables::ValueDecoder{
                {.name = column->name, .type = "text"}, tables::Form::written, column->type, encoding}
                .decode(value);
        const pg::CanonicalText canonical;
        return {
            .target = *column,
            .source = {.name = column->name, .type = pg::type_name(column->type.type, column->type.modifier)},
            .form = tables::Form::printed,
            .constant = pg::Value{column->type.type, datum, false}.as<std::string>()};
    } catch (const Error& error) {
        if (!tables::is_fault_of_row(error)) {
            throw;
        }
        throw Error{Reason::invalid_argument,
                    R"(set_columns has a value that does not fit column "{}" of table "{}": {})",
                    column->name, plan.label, error.message}
            .with_hint("Give a value of type {}.", pg::type_name(column->type.type, column->type.modifier));
    }
}

std::size_t version_position(const TablePlan& plan, const std::string& typed) {
    std::vector<std::string> names;
    std::ranges::transform(plan.sent_columns(), std::back_inserter(names),
                           [](const ColumnPlan& column) { return column.target.name; });
    const std::optional<std::string> name = column_meant(typed, names);
    if (!name) {
        throw Error{Reason::invalid_argument, R"(version_column "{}" does not arrive for table "{}")",
                    printable(typed), plan.label}
            .with_hint(
                "Pull the tables without it in a call of their own, and leave them out here with exclude.");
    }
    const std::size_t position = plan.position_of(*name).value();
    if (const Oid type = plan.columns[position].target.type.type;
        pg::call(lookup_type_cache, type, TYPECACHE_CMP_PROC)->cmp_proc == InvalidOid) {
        throw Error{Reason::type_mismatch,
                    R"(version_column "{}" of table "{}" has type {}, which has no order)", *name, plan.label,
                    pg::type_name(type)}
            .with_hint("Use a timestamp or a number.");
    }
    return position;
}

bool compares_alike(const ColumnPlan& column) {
    const pg::ColumnType& type = column.target.type;
    return column.source.type == pg::type_name(type.type, type.modifier) ||
           tables::are_interchangeable(tables::portable_type_named(column.source.portable_type.value_or("")),
                                       tables::base_of(type).type);
}

bool matches_are_distinct(const TablePlan& plan, const wire::TableDescription& source) {
    return !source.primary_key.empty() &&
           std::ranges::all_of(source.primary_key, [&](const std::string& name) {
               const std::optional<std::size_t> position = plan.position_of(name);
               if (!position || !contains(plan.match_columns, *position) ||
                   plan.columns[*position].constant) {
                   return false;
               }
               // Another type, or a collation, may take two of the sender's keys for one.
               const ColumnPlan& column = plan.columns[*position];
               return compares_alike(column) && pg::is_deterministic(column.target.type.collation);
           });
}

} // namespace

std::optional<std::size_t> TablePlan::position_of(std::string_view column) const {
    const auto found =
        std::ranges::find_if(columns, [&](const ColumnPlan& plan) { return plan.target.name == column; });
    return found == columns.end() ? std::nullopt : std::optional<std::size_t>{found - columns.begin()};
}

std::span<const ColumnPlan> TablePlan::sent_columns() const {
    return {columns.begin(), std::ranges::find_if(columns, [](const ColumnPlan& column) {
                return column.constant.has_value();
            })};
}

bool TablePlan::has_partition(Oid partition) const {
    return contains(partitions, partition);
}

std::vector<tables::Column> TablePlan::columns_at(const Positions& positions) const {
    std::vector<tables::Column> chosen;
    for (const std::size_t position : positions) {
        chosen.push_back(columns[position].target);
    }
    return chosen;
}

TablePlan plan_table(const wire::TableDescription& source, Oid target, const PlanOptions& wishes) {
    const pg::OpenRelation table{target, AccessShareLock};
    TablePlan plan{.source_name = source.name,
                   .target = target,
                   .label = pg::quoted(pg::table_name(target)),
                   .partitions = pg::partition_tree(target),
                   .expected_rows = source.row_count};
    require_writable(plan);

    std::vector<std::string> sent;
    for (const wire::ColumnDescription& column : source.columns) {
        if (!contains(wishes.omitted_columns, column.name) && !wishes.constants.contains(column.name)) {
            sent.push_back(column.name);
        }
    }
    for (const auto& [name, value] : wishes.constants) {
        sent.push_back(name);
    }
    std::map<std::string, std::string> constants = wishes.constants;
    std::optional<tables::Key> key = tables::first_key_among(table, sent);
    if (!key && wishes.match_on.empty()) {
        plan.partial_key = find_partial_key(table, sent);
    }
    if (plan.partial_key && !plan.partial_key->constants.empty()) {
        std::ranges::copy(plan.partial_key->missing_columns, std::back_inserter(sent));
        constants.merge(plan.partial_key->constants);
        key = tables::first_key_among(table, sent);
        plan.partial_key.reset();
    }
    const std::vector<std::string> chosen = chosen_columns(plan, wishes, sent);
    const std::vector<tables::Column> columns = tables::columns_of(table);
    for (const wire::ColumnDescription& column : source.columns) {
        if (contains(wishes.omitted_columns, column.name) || wishes.constants.contains(column.name)) {
            continue;
        }
        const tables::Column* here = tables::find_column(columns, column.name);
        if (here == nullptr) {
            throw missing_column(plan, column.name, wishes.sender);
        }
        // A generated column is computed here, so its values are only of use to match rows by.
        const bool identifies = contains(chosen, column.name) ||
                                (key && tables::find_column(key->columns, column.name) != nullptr);
        if (here->is_generated && column.is_generated == false && !column.is_masked) {
            pg::report(
                pg::Level::warning,
                fmt::format(
                    R"(column "{}" of table "{}" is generated here, so the values of "{}" are not taken)",
                    column.name, plan.label, wishes.sender),
                {},
                "Pull with alter_schema => 'safe' to make it a plain column, or leave it out with "
                "omit_columns.");
        }
        if (!here->is_generated || identifies) {
            plan.columns.push_back({.target = *here, .source = column, .form = wishes.form_of(column)});
        }
    }
    for (const auto& [name, value] : constants) {
        plan.columns.push_back(constant_column(plan, tables::find_column(columns, name), value));
    }
    choose_matching(plan, key, chosen);
    if (wishes.version_column) {
        plan.version = version_position(plan, *wishes.version_column);
    }
    plan.matches_are_distinct = matches_are_distinct(plan, source);
    return plan;
}

wire::TableRequest request_for(const TablePlan& plan) {
    wire::TableRequest request{.name = plan.source_name, .columns = {}, .filter = plan.filter};
    for (const ColumnPlan& column : plan.sent_columns()) {
        // A value in JSON can be read only by a type, so the target's stands in for one that is not named.
        const std::string type = wire::phoenix::is_unnamed(column.source.type)
                                     ? pg::type_name(tables::base_of(column.target.type).type)
                                     : column.source.type;
        request.columns.push_back({column.source.name, type, column.form == tables::Form::binary,
                                   tables::travels_as_amounts(column.source)});
    }
    return request;
}

bool are_many_partitions(const std::vector<Oid>& tree) {
    constexpr std::size_t most_partitions_locked_at_once = 32;
    return tree.size() > 1 + most_partitions_locked_at_once;
}

std::optional<std::string> column_meant(std::string_view typed, const std::vector<std::string>& names) {
    if (contains(names, typed)) {
        return std::string{typed};
    }
    const bool is_quoted = trimmed(typed).starts_with('"');
    const policy::NamePattern pattern =
        is_quoted ? policy::parse_dotted_name(typed).back()
                  : policy::NamePattern{{std::string{trimmed(typed)}}, {lowered(trimmed(typed))}, false};
    const std::vector<std::size_t> found = policy::find_names(pattern, names);
    return found.size() == 1 ? std::optional{names[found.front()]} : std::nullopt;
}

} // namespace peersync::receive
