#include "receive/schema/create_missing.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/relation.hpp"
#include "pg/core/report.hpp"
#include "receive/schema/create_columns.hpp"
#include "receive/schema/create_constraints.hpp"
#include "tables/schema/listing.hpp"

#include <algorithm>

extern "C" {
#include <utils/lsyscache.h>
}

namespace peersync::receive {
namespace {

using policy::TableName;
using wire::Json;

bool can_be_altered(Oid table) {
    const char kind = pg::call(get_rel_relkind, table);
    return tables::is_users_table(table) && (kind == RELKIND_RELATION || kind == RELKIND_PARTITIONED_TABLE);
}

bool is_partitioned(const TableName& table) {
    return pg::call(get_rel_relkind, pg::table_with_name(table)) == RELKIND_PARTITIONED_TABLE;
}

std::string partition_clause(const Json& partitioning, const PeerSqlScope& scope) {
    return partitioning.is_null() ? "" : checked_partitioning(partitioning.string(), scope);
}

class Creator {
public:
    Creator(SchemaEditor& editor, const std::vector<ChosenTable>& tables)
        : editor_{editor}, tables_{tables} {}

    /// Schemas, tables, indexes and foreign keys are made in turn for all tables, since each kind may need an
    /// earlier kind on another table.
    void run() {
        for (const ChosenTable& table : tables_) {
            if (pg::table_with_name(table.target) == InvalidOid) {
                SchemaEditor::ensure_schema(table.target.schema);
            }
        }
        for (const ChosenTable& table : tables_) {
            provide_table(table);
        }
        for (const TableOrPartition& relation : relations_) {
            if (relation.is_new) {
                create_checks(editor_, relation.name, relation.definition["checks"]);
            }
            create_indexes(editor_, relation.name, relation.definition["indexes"]);
        }
        for (const TableOrPartition& relation : relations_) {
            create_references(editor_, relation.name, relation.definition["references"],
                              [&](const TableName& parent) { return stand_in_for(parent, *relation.table); });
            if (relation.is_new && relation.name == relation.table->target) {
                inherit(*relation.table);
            }
        }
    }

private:
    /// A table or a partition here, and its entry in the sender's definition.
    struct TableOrPartition {
        const ChosenTable* table;
        TableName name;
        Json definition;
        bool is_new;
    };

    void provide_table(const ChosenTable& table) {
        const Oid existing = pg::table_with_name(table.target);
        if (existing != InvalidOid && !can_be_altered(existing)) {
            return; // Planning the import says why it cannot be a target.
        }
        const std::vector<Json> entries = table.source.definition["parts"].elements();
        if (entries.empty()) {
            throw Error{Reason::protocol_violation, "the definition of table \"{}\" is empty",
                        pg::quoted(table.target)};
        }
        if (existing == InvalidOid) {
            create_table(table, entries.front());
        } else {
            add_columns(table);
        }
        names_here_[table.source.name] = table.target;
        relations_.push_back({&table, table.target, entries.front(), existing == InvalidOid});
        std::for_each(entries.begin() + 1, entries.end(),
                      [&](const Json& partition) { provide_partition(table, partition); });
    }

    void create_table(const ChosenTable& table, const Json& whole) {
        ColumnMaker maker{editor_, table, editor_.scope()};
        std::vector<std::string> columns;
        for (const wire::ColumnDescription& column : maker.columns()) {
            columns.push_back(maker.clause(column) + (column.nullable ? "" : " NOT NULL"));
        }
        const std::string name = pg::quoted(table.target);
        const std::string create = fmt::format("CREATE TABLE {} ({})", name, joined(columns));
        const auto create_partitioned = [&] {
            SchemaEditor::run(create + partition_clause(whole["partitioning"], maker.scope()));
        };
        if (whole["partitioning"].is_null() ||
            !editor_.attempt("partitions of " + name, create_partitioned)) {
            SchemaEditor::run(create);
        }
        maker.adopt_sequences();
        for (const Json& thing : items(table.source.definition["not_described"])) {
            editor_.leave_out(fmt::format("{} of {}", thing.string(), name), "never copied");
        }
    }

    void add_columns(const ChosenTable& table) {
        ColumnMaker maker{editor_, table, editor_.scope_of(table.target)};
        const std::string name = pg::quoted(table.target);
        const pg::ActingAs owner = SchemaEditor::as_owner_of(table.target);
        for (const wire::ColumnDescription& column : maker.columns()) {
            SchemaEditor::run(fmt::format("ALTER TABLE {} ADD COLUMN {}", name, maker.clause(column)));
            pg::report(pg::Level::notice, fmt::format("added column {} to {}", pg::quoted(column.name), name),
                       "Rows that were here have its default, unless this pull updates them.");
            if (!column.nullable) {
                const std::string statement =
                    fmt::format("ALTER TABLE {} ALTER {} SET NOT NULL", name, pg::quoted(column.name));
                editor_.attempt_until_loaded(fmt::format("NOT NULL of {}.{}", name, pg::quoted(column.name)),
                                             [statement] { SchemaEditor::run(statement); });
            }
        }
        maker.adopt_sequences();
    }

    void provide_partition(const ChosenTable& table, const Json& partition) {
        // A partition is created only below the table that was asked for, whatever parent the peer names.
        const auto parent = names_here_.find(wire::table_name_from_json(partition["parent"]));
        if (parent == names_here_.end() || !is_partitioned(parent->second) ||
            !is_within(parent->second, table.target)) {
            return;
        }
        const TableName source = wire::table_name_from_json(partition);
        const TableName name = partition_name(source, table);
        const bool is_new = !is_within(name, table.target);
        const auto create = [&] {
            SchemaEditor::ensure_further_schema(name.schema);
            const pg::ActingAs owner = SchemaEditor::as_owner_of(parent->second);
            SchemaEditor::run(
                fmt::format("CREATE TABLE {} PARTITION OF {} {}{}", pg::quoted(name),
                            pg::quoted(parent->second), checked_bound(partition["bound"].string()),
                            partition_clause(partition["partitioning"], editor_.scope_of(table.target))));
        };
        if (!is_new || editor_.attempt("partition " + pg::quoted(name), create)) {
            names_here_.emplace(source, name);
            relations_.push_back({&table, name, partition, is_new});
        }
    }

    static bool is_within(const TableName& partition, const TableName& table) {
        const Oid id = pg::table_with_name(partition);
        return partition == table || (id != InvalidOid && std::ranges::count(pg::partition_ancestors(id),
                                                                             pg::table_with_name(table)) > 0);
    }

    static TableName partition_name(const TableName& source, const ChosenTable& table) {
        TableName name{.schema = table.target.schema == table.source.name.schema ? source.schema
                                                                                 : table.target.schema,
                       .name = source.name};
        if (const std::string& stem = table.source.name.name; table.target.name != stem) {
            name.name = table.target.name +
                        (source.name.starts_with(stem) ? source.name.substr(stem.size()) : '_' + source.name);
        }
        return name;
    }

    /// Returns the local table for a table of the sender's. A table outside the pull that shares a schema
    /// with `neighbour` is looked for in the schema of `neighbour`'s target.
    [[nodiscard]] TableName stand_in_for(const TableName& source, const ChosenTable& neighbour) const {
        if (const auto found = names_here_.find(source); found != names_here_.end()) {
            return found->second;
        }
        return {source.schema == neighbour.source.name.schema ? neighbour.target.schema : source.schema,
                source.name};
    }

    /// A child's rows show in its parent, so the parent must be among the tables that were asked for.
    void inherit(const ChosenTable& table) {
        for (const Json& parent : items(table.source.definition["inherits"])) {
            const std::string what =
                fmt::format("inheritance of {} from {}", pg::quoted(table.target), name_sql(parent));
            const auto here = names_here_.find(wire::table_name_from_json(parent));
            if (here == names_here_.end()) {
                editor_.leave_out(what, "that table is not part of this pull");
                continue;
            }
            const std::string statement =
                fmt::format("ALTER TABLE {} INHERIT {}", pg::quoted(table.target), pg::quoted(here->second));
            editor_.attempt(what, [&] { SchemaEditor::run(statement); });
        }
    }

    SchemaEditor& editor_;
    const std::vector<ChosenTable>& tables_;
    std::map<TableName, TableName> names_here_;
    std::vector<TableOrPartition> relations_;
};

} // namespace

void create_missing(SchemaEditor& editor, const std::vector<ChosenTable>& tables) {
    const SchemaEditor::Session session;
    try {
        Creator{editor, tables}.run();
    } catch (Error& error) {
        if (!error.reason && error.sqlstate == sqlstate_of(Reason::permission_denied)) {
            error.reason = Reason::permission_denied;
            error.hint =
                "create_missing needs CREATE on the database or schema. It alters a table as its owner.";
        }
        throw;
    }
}

} // namespace peersync::receive
