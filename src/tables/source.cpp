#include "tables/source.hpp"

#include "tables/condition_sql.hpp"

#include <algorithm>

extern "C" {
#include <utils/rls.h>
}

namespace peersync::tables {

pg::Select select_from(const Source& source, std::string_view select_list,
                       const std::optional<wire::Condition>& filter) {
    const pg::OpenRelation table{source.table, AccessShareLock};
    pg::Select select{
        .sql = fmt::format("SELECT {} FROM {} WHERE true", select_list, pg::own_rows_sql(source.table))};
    if (!source.hidden_partitions.empty()) {
        std::vector<Oid> hidden;
        for (const Oid partition : source.hidden_partitions) {
            std::ranges::copy(pg::with_descendants(partition, AccessShareLock), std::back_inserter(hidden));
        }
        select.parameters.push_back(pg::to_value(hidden));
        select.sql += " AND tableoid <> ALL ($1)";
    }
    if (filter) {
        select.sql += " AND " + condition_sql(*filter, table, select.parameters);
    }
    return select;
}

std::int64_t count_rows(const Source& source, const std::optional<wire::Condition>& filter) {
    return DatumGetInt64(pg::Cursor{select_from(source, "count(*)", filter)}.next().value().values[0]);
}

std::int64_t estimate_rows(const Source& source, const std::optional<wire::Condition>& filter) {
    return pg::Cursor{select_from(source, "", filter)}.estimated_rows();
}

bool hides_rows(const Source& source) {
    return !source.hidden_partitions.empty() ||
           pg::call(check_enable_rls, source.table, InvalidOid, true) == RLS_ENABLED;
}

} // namespace peersync::tables
