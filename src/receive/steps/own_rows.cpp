#include "receive/steps/own_rows.hpp"

#include "receive/importer.hpp"
#include "receive/match/local_rows.hpp"
#include "tables/schema/source.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {

// Of many partitions, a step does not lock each against writers. A trigger's rows would pass for the job's.
bool can_tell_own_rows(const Target& target) {
    return target.is_direct && target.rights.has_owners_rights() && !target.rights.is_under_row_security() &&
           !target.triggers.any_fires && !are_many_partitions(target.plan.partitions) &&
           is_known_to_be_empty(target);
}

bool has_only_own_rows(Oid target, const store::JobTable& table,
                       const std::optional<wire::Condition>& range) {
    if (!table.written_by) {
        return false;
    }
    pg::Select select = tables::select_from({target}, "", range);
    select.parameters.push_back(pg::to_value(table.written_by).converted_to(XIDARRAYOID));
    select.sql += fmt::format(" AND xmin <> ALL (${})", select.parameters.size());
    select.sees = pg::Sees::latest;
    return finds_no_row(select);
}

} // namespace peersync::receive
