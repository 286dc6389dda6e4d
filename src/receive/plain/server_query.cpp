#include "receive/plain/server_query.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "tables/schema/condition_sql.hpp"
#include "tables/schema/types.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

/// Returns SQL for the amounts in a column with money, which mean the same in every locale.
std::string amounts_sql(const wire::ColumnDescription& column) {
    if (column.portable_type != "money" && column.portable_type != "_money") {
        throw Error{Reason::not_supported, R"(the money inside column "{}" cannot be read as amounts)",
                    printable(column.name)}
            .with_detail("A plain server gives amounts only for money and for arrays of it.")
            .with_hint(
                "Give both sides the same lc_monetary and filter by another column, or leave the column "
                "out with omit_columns.");
    }
    return always_quoted(column.name) + "::pg_catalog.numeric" +
           (column.portable_type == "_money" ? "[]" : "");
}

tables::ComparedColumn compared_in(const wire::Condition& condition, const ServerTable& table) {
    const std::optional<std::size_t> position = table.position_of(condition.column);
    if (!position) {
        throw Error{Reason::invalid_filter, R"(the filter names column "{}", which table "{}" does not have)",
                    printable(condition.column), pg::quoted(table.description.name)}
            .with_hint("A filter can only name columns that the table has on both sides.");
    }
    const wire::ColumnDescription& column = table.description.columns[*position];
    const ServerColumn& facts = table.columns[*position];
    Oid type = tables::portable_type_named(column.portable_type.value_or(""));
    // The cast takes off any domain, since the parser finds no operator for one over an enum.
    std::string sql = always_quoted(column.name) + (type == InvalidOid ? "::" + facts.base_type : "");
    if (std::ranges::any_of(condition.values, &wire::Literal::has_amounts)) {
        sql = amounts_sql(column);
        type = facts.is_array ? NUMERICARRAYOID : NUMERICOID;
    }
    const auto value_sql = [&facts](const wire::Literal& literal, Oid read_as) {
        return fmt::format("{}::{}", literal.text ? pg::quoted_literal(*literal.text) : "NULL",
                           read_as == InvalidOid
                               ? facts.base_type
                               : "pg_catalog." + always_quoted(tables::portable_name(read_as).value()));
    };
    return {.sql = sql,
            .type = type,
            .operator_schema = facts.operator_schema,
            .is_array = facts.is_array,
            .has_collation = facts.has_collation,
            .value_sql = value_sql};
}

} // namespace

// A cast to text may be a user's function. xml is stored as text, and its own function drops the declaration.
std::string printed_sql(const std::string& value, bool is_xml) {
    return is_xml ? value + "::pg_catalog.text"
                  : fmt::format("CASE WHEN pg_catalog.num_nonnulls({0})::pg_catalog.bool"
                                " THEN pg_catalog.concat({0}) END",
                                value);
}

ServerQuery::ServerQuery(ServerTable table, wire::TableRequest request)
    : table_{std::move(table)}, request_{std::move(request)} {
    for (wire::ColumnRequest& wanted : request_.columns) {
        const std::optional<std::size_t> position = table_.position_of(wanted.name);
        if (!position || table_.description.columns[*position].type != wanted.type) {
            throw Error{Reason::schema_changed,
                        R"(column "{}" of table "{}" has changed since it was described)",
                        printable(wanted.name), pg::quoted(request_.name)}
                .with_hint("Pull again.");
        }
        positions_.push_back(*position);
        // Records are written here, from values of their own types where this server has those.
        if (request_.page) {
            wanted.is_binary = !wanted.has_amounts && table_.description.columns[*position].portable_type;
        }
    }
    filter_sql_ =
        tables::condition_sql(request_.filter.value_or(wire::Condition{}),
                              [&](const wire::Condition& part) { return compared_in(part, table_); });
}

const wire::ColumnDescription& ServerQuery::column(std::size_t position) const {
    return table_.description.columns.at(positions_.at(position));
}

std::string ServerQuery::value_sql(std::size_t position) const {
    const wire::ColumnRequest& wanted = request_.columns.at(position);
    if (wanted.is_binary) {
        return always_quoted(wanted.name);
    }
    if (!wanted.has_amounts) {
        return printed_sql(always_quoted(wanted.name),
                           table_.columns[positions_[position]].base_type == "pg_catalog.xml");
    }
    // A site sends amounts without trailing zeros.
    const std::string amounts = amounts_sql(column(position));
    return printed_sql(column(position).portable_type == "money" ? "pg_catalog.trim_scale(" + amounts + ')'
                                                                 : amounts,
                       false);
}

std::string ServerQuery::select(std::string_view select_list, std::optional<double> sample_percent) const {
    return fmt::format("SELECT {} FROM {} AS t{} WHERE {}", select_list, table_.rows_sql,
                       sample_percent ? fmt::format(" TABLESAMPLE pg_catalog.system ({})", *sample_percent)
                                      : "",
                       filter_sql_);
}

std::string ServerQuery::rows_sql(std::string_view condition) const {
    std::vector<std::string> values;
    for (std::size_t position = 0; position < positions_.size(); ++position) {
        values.push_back(value_sql(position));
    }
    return fmt::format("{} AND {}{}", select(joined(values)), condition,
                       request_.page ? page_sql(*request_.page) : "");
}

std::string ServerQuery::page_sql(const wire::Page& page) const {
    std::vector<std::string> order;
    for (const std::string& name : table_.description.primary_key) {
        order.push_back("t." + always_quoted(name));
    }
    // Without a key, the text of the whole row still gives an order that holds from page to page.
    return fmt::format(" ORDER BY {} LIMIT {} OFFSET {}",
                       order.empty() ? "pg_catalog.concat(t.*)" : joined(order),
                       page.limit ? std::to_string(*page.limit) : "ALL", page.offset);
}

void ServerQuery::try_filter(ServerLink& link) const {
    try {
        if (request_.filter) {
            link.texts(select("") + " LIMIT 0");
        }
    } catch (const Error& error) {
        if (error.reason != Reason::peer_failed) {
            throw;
        }
        throw Error{Reason::invalid_filter, R"(the filter does not fit table "{}")",
                    pg::quoted(request_.name)}
            .with_detail("{}.", error.message)
            .with_hint("Compare each column with a value of its own type.");
    }
}

} // namespace peersync::receive
