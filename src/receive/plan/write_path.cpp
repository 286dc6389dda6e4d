#include "receive/plan/write_path.hpp"

#include "base/text.hpp"
#include "pg/catalog/libraries.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/server/settings.hpp"
#include "receive/plan/import_order.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_am.h>
#include <foreign/foreign.h>
#include <utils/lsyscache.h>
}

namespace peersync::receive {
namespace {

bool is_heap_or_partitioned(Oid relation) {
    const FormData_pg_class row = pg::class_row(relation);
    return row.relkind == RELKIND_PARTITIONED_TABLE ||
           (row.relkind == RELKIND_RELATION && row.relam == HEAP_TABLE_AM_OID);
}

ChosenPath own_path(const TablePlan& plan, const std::vector<std::string>& active_libraries) {
    if (!active_libraries.empty()) {
        return {fmt::format("library \"{}\" takes part in running statements", active_libraries.front()),
                false};
    }
    if (!std::ranges::all_of(plan.partitions, is_heap_or_partitioned)) {
        return {"its rows are not all in heap tables of this server", false};
    }
    if (pg::OpenRelation { plan.target, NoLock } -> rd_rules != nullptr) {
        return {"it has rules", true};
    }
    const bool is_forced = pg::settings::write_path() == pg::settings::WritePathMode::sql;
    return {is_forced ? "peersync.write_path is set to sql" : "", true};
}

/// Returns whether `path` had to change to go along with that of a related table.
bool follow(ChosenPath& path, const ChosenPath& related, const std::string& related_label) {
    const bool needs_sql = path.why_sql.empty() && !related.why_sql.empty();
    if (needs_sql) {
        path.why_sql = fmt::format("a foreign key ties it to table \"{}\", which is", related_label);
    }
    const bool was_plain = path.is_stored_plainly;
    path.is_stored_plainly = was_plain && related.is_stored_plainly;
    return needs_sql || was_plain != path.is_stored_plainly;
}

bool is_behind_postgres_fdw(Oid foreign_table) {
    const char* handler = pg::call([&] {
        const ForeignServer* server = GetForeignServer(GetForeignTable(foreign_table)->serverid);
        return get_func_name(GetForeignDataWrapper(server->fdwid)->fdwhandler);
    });
    return handler != nullptr && std::string_view{handler} == "postgres_fdw_handler";
}

void check_foreign_partitions(const TablePlan& plan) {
    const std::vector<Oid> foreign = foreign_partitions(plan);
    if (foreign.empty()) {
        return;
    }
    if (const auto other = std::ranges::find_if_not(foreign, is_behind_postgres_fdw);
        other != foreign.end()) {
        throw Error{Reason::unsupported_target, "foreign table \"{}\" is not one of postgres_fdw",
                    pg::quoted(pg::table_name(*other))}
            .with_detail("Other wrappers may not roll back.")
            .with_hint("Send the rows to a table with the argument target.");
    }
    // A row that moves between servers is deleted and inserted, which triggers would not take for an update.
    if (const pg::FiringTriggers triggers{plan.partitions, {.firing = pg::Firing::as_replica}};
        triggers.any_fires || triggers.any_is_left_out) {
        throw Error{Reason::unsupported_target, "table \"{}\" has both triggers and rows on other servers",
                    plan.label}
            .with_hint("Move the triggers to the remote tables, or disable them for the pull.");
    }
    // Two user mappings would be two remote transactions, neither of which sees the other's rows.
    if (!pg::can_become(GetUserId(), pg::owner_of(plan.target))) {
        throw Error{Reason::permission_denied, "permission denied for table \"{}\"", plan.label}
            .with_detail("It has rows on other servers, which are reached through its owner's user mappings.")
            .with_hint("Run this as the table's owner, or as a member of that role.");
    }
}

} // namespace

std::vector<ChosenPath> choose_write_paths(const std::vector<TablePlan>& plans,
                                           const std::vector<tables::Reference>& references) {
    const std::vector<std::string> active_libraries = pg::active_libraries();
    std::vector<ChosenPath> paths;
    paths.reserve(plans.size());
    for (const TablePlan& plan : plans) {
        paths.push_back(own_path(plan, active_libraries));
    }
    const std::vector<RelatedTables> ties = related_tables(plans, references);
    for (bool has_changed = true; has_changed;) {
        has_changed = false;
        for (const auto& [reference, child, parent] : ties) {
            has_changed = follow(paths[child], paths[parent], plans[parent].label) || has_changed;
            has_changed = follow(paths[parent], paths[child], plans[child].label) || has_changed;
        }
    }
    return paths;
}

void check_sql_target(const TablePlan& plan, const Rights& rights, const ImportOptions& options,
                      const std::string& why_sql) {
    if (options.only_compares) {
        return;
    }
    check_foreign_partitions(plan);
    try {
        rights.require_for_statements(plan, options);
    } catch (Error& error) {
        error.add_detail(fmt::format("The table is written through SQL, since {}.", why_sql));
        throw;
    }
}

std::vector<Oid> foreign_partitions(const TablePlan& plan) {
    std::vector<Oid> foreign;
    std::ranges::copy_if(plan.partitions, std::back_inserter(foreign),
                         [](Oid id) { return pg::call(get_rel_relkind, id) == RELKIND_FOREIGN_TABLE; });
    return foreign;
}

} // namespace peersync::receive
