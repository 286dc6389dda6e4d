#include "api/review/mask_trial.hpp"

#include "pg/catalog/names.hpp"
#include "store/site/own_tables.hpp"
#include "tables/schema/keys.hpp"

namespace peersync::api {
namespace {

struct Demand {
    /// SQL over the masked row, which must not be false.
    std::string condition;
    std::string complaint;
};

std::vector<Demand> demands_on(const tables::Source& source, const std::vector<tables::Column>& columns) {
    std::vector<Demand> demands;
    std::vector<std::string> masked;
    for (const tables::Column& column : columns) {
        if (source.masks.contains(column.name)) {
            masked.push_back(column.name);
            // The cast raises the errors of a domain.
            demands.push_back(
                {fmt::format("num_nulls(CAST({} AS {})) <= {}", pg::quoted(column.name),
                             pg::type_name(column.type.type), column.not_null ? 0 : 1),
                 fmt::format("column \"{}\" is NOT NULL, but would arrive as NULL", column.name)});
        }
    }
    for (const pg::Row& check : store::owner_query("SELECT * FROM peersync.checks_on($1, $2, $3)",
                                                   source.table, masked, names_of(columns))) {
        demands.push_back(
            {check.get<std::string>("condition"),
             fmt::format("masked rows violate check constraint \"{}\"", check.get<std::string>("name"))});
    }
    return demands;
}

} // namespace

void try_masks(tables::Source source) {
    if (source.masks.empty()) {
        return;
    }
    const pg::OpenRelation table{source.table, AccessShareLock};
    const std::vector<tables::Column> columns = visible_columns(source, table);
    const std::string names = pg::quoted_list(names_of(columns));
    // A row filter could make the trial read the whole table.
    source.conditions.clear();
    pg::Select select = select_from(source, names);
    select.sql += " LIMIT 100";
    pg::Cursor rows{select};
    pg::RowStore sample{pg::column_types(rows.shape())};
    rows.drain_into(sample);

    const Oid reader = GetUserId();
    const pg::ActingAs owner{pg::can_become(reader, table.owner()) ? table.owner() : reader,
                             pg::Confinement::restricted};
    for (const Demand& demand : demands_on(source, columns)) {
        const pg::Select misfits{
            .sql = fmt::format("SELECT FROM sample AS masked ({}) WHERE NOT ({})", names, demand.condition),
            .stores = {{"sample", &sample}}};
        if (pg::Cursor{misfits}.next()) {
            throw Error{Reason::constraint_violation, "{}", demand.complaint}.with_hint(
                R"(Use a mask whose values fit, such as {{"constant": ...}}, {{"sql": ...}} or "omit".)");
        }
    }
}

} // namespace peersync::api
