#include "store/site/column_reviews.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "store/site/audit.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::store {
namespace {

constexpr std::string_view unreviewed_action = "unreviewed_columns_served";

std::string column_label(Oid table, const std::string& column) {
    return pg::quoted(pg::table_name(table)) + '.' + pg::quoted(column);
}

} // namespace

std::set<Oid> reviewed_tables(const Connection& connection) {
    std::set<Oid> tables;
    for (const pg::Row& row : owner_query_latest(
             "SELECT relation::oid FROM peersync.reviewed_table WHERE connection_id = $1", connection.id)) {
        tables.insert(row.get<Oid>());
    }
    return tables;
}

TableColumns unreviewed_columns(std::int64_t connection_id, const std::vector<Oid>& tables) {
    static pg::KeptQuery query{"SELECT * FROM peersync.columns_to_review($1, $2)"};
    const pg::AsExtensionOwner owner;
    TableColumns columns;
    for (const pg::Row& row : query.latest({pg::to_value(connection_id), pg::to_value(tables)})) {
        columns[row.get<Oid>("relation")].push_back(row.get<std::string>("column_name"));
    }
    return columns;
}

void accept_columns(const Connection& connection, const std::vector<Oid>& tables) {
    owner_query("SELECT peersync.accept_columns($1, $2)", connection.id, tables);
}

bool has_reviews() {
    return !owner_query_latest("SELECT FROM peersync.reviewed_table LIMIT 1").empty();
}

void follow_rename_in_reviews(const ColumnRename& rename) {
    owner_query_latest("UPDATE peersync.reviewed_table"
                       " SET columns = array_replace(array_remove(columns, $3::name), $2::name, $3::name)"
                       " WHERE relation = ANY ($1::regclass[])",
                       std::vector<Oid>{rename.tables.begin(), rename.tables.end()}, rename.from, rename.to);
}

TableColumns not_yet_reported(std::int64_t connection_id, TableColumns columns) {
    if (columns.empty()) {
        return columns;
    }
    std::set<std::string> reported;
    for (const pg::Row& row : owner_query_latest(
             "SELECT jsonb_array_elements_text(details -> 'columns') FROM peersync.audit"
             " WHERE connection_id = $1 AND action = $2 AND id > ALL (SELECT id FROM peersync.audit"
             " WHERE connection_id = $1 AND action = 'columns_reviewed')",
             connection_id, unreviewed_action)) {
        reported.insert(row.get<std::string>());
    }
    for (auto& [table, names] : columns) {
        std::erase_if(names, [&, id = table](const std::string& name) {
            return reported.contains(column_label(id, name));
        });
    }
    std::erase_if(columns, [](const auto& table) { return table.second.empty(); });
    return columns;
}

void report_unreviewed(const Connection& connection, const TableColumns& columns) {
    std::vector<std::string> labels;
    for (const auto& [table, names] : columns) {
        for (const std::string& name : names) {
            labels.push_back(column_label(table, name));
        }
    }
    pg::report(pg::Level::warning,
               fmt::format(R"(connection "{}" has masks, and serves columns that nobody has reviewed: {})",
                           connection.name, printable(joined(labels), 2000)),
               {}, "See sync_unreviewed_columns. With new_columns => 'omit', such columns are held back.");
    audit({.action = std::string{unreviewed_action},
           .connection = &connection,
           .details = wire::Json::object({{"columns", labels}}),
           .actor = Actor::system});
}

} // namespace peersync::store
