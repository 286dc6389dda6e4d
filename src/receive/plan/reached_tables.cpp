#include "receive/plan/reached_tables.hpp"

#include "pg/catalog/names.hpp"
#include "tables/schema/references.hpp"

#include <algorithm>

namespace peersync::receive {

void check_reached_tables(const std::vector<ChosenTable>& tables) {
    std::vector<Oid> newly_tied;
    std::vector<Oid> loose;
    for (const ChosenTable& table : tables) {
        if (const Oid target = pg::table_with_name(table.target); target != InvalidOid) {
            (table.source.is_reached ? loose : newly_tied).push_back(target);
        }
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

} // namespace peersync::receive
