#include "receive/plan/exclusions.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "tables/schema/listing.hpp"

#include <algorithm>
#include <set>

extern "C" {
#include <miscadmin.h>
}

namespace peersync::receive {
namespace {

void refuse_partition_of(const std::set<Oid>& targets, const tables::ListedTable& table) {
    const auto parent = std::ranges::find_if(table.ancestors, [&](Oid id) { return targets.contains(id); });
    if (table.is_partition && parent != table.ancestors.end()) {
        throw Error{Reason::invalid_argument, R"(exclude cannot leave partition "{}" out of table "{}")",
                    pg::quoted(table.name), pg::quoted(pg::table_name(*parent))}
            .with_hint(
                "Leave its rows out with filter, or exclude the table and pull other partitions by name.");
    }
}

} // namespace

void check_exclusions(const std::vector<std::string>& exclude, const std::vector<policy::TableName>& meant,
                      const std::vector<ChosenTable>& chosen) {
    if (exclude.empty()) {
        return;
    }
    std::set<Oid> targets;
    for (const ChosenTable& table : chosen) {
        targets.insert(pg::table_with_name(table.target));
    }
    const std::vector<tables::ListedTable> here = tables::list_tables(GetUserId());
    std::vector<std::string> idle;
    for (const policy::TablePattern& entry : policy::parse_table_patterns(exclude)) {
        pg::check_for_interrupts();
        const auto is_matched = [&](const policy::TableName& name) {
            return entry.matches(name, policy::Likeness::any_case);
        };
        bool matches_any = std::ranges::any_of(meant, is_matched);
        for (const tables::ListedTable& table : here) {
            if (is_matched(table.name)) {
                refuse_partition_of(targets, table);
                matches_any = true;
            }
        }
        if (!matches_any) {
            idle.push_back(entry.text);
        }
    }
    if (!idle.empty()) {
        pg::report(pg::Level::warning,
                   "these entries of exclude match no table: " + printable(joined(idle), 1000), {},
                   "Check their spelling. A partition cannot be left out of its table.");
    }
}

} // namespace peersync::receive
