#include "api/slice_review.hpp"

#include "pg/names.hpp"
#include "pg/report.hpp"
#include "send/broken_rule.hpp"
#include "store/own_tables.hpp"

namespace peersync::api {
namespace {

std::vector<Oid> offered_ids(const send::Offer& offer) {
    std::vector<Oid> ids;
    for (const auto& [id, name] : offer.tables()) {
        ids.push_back(id);
    }
    return ids;
}

/// Calls `trial` on what the peer would see of each table, with the rights that an export has.
template <class Trial>
void try_each_table(const store::Connection& connection, const send::Offer& offer, Reason reason,
                    std::string_view rules, Trial trial) {
    const pg::ActingAs reader{connection.exporting_role(), pg::Confinement::restricted};
    for (const auto& [id, name] : offer.tables()) {
        const tables::Source source = offer.source(id);
        try {
            trial(source);
        } catch (const Error& cause) {
            throw send::broken_rule(
                reason, fmt::format("the {} of table \"{}\" do not work", rules, pg::quoted(name)), cause);
        }
    }
}

/// Some misfits, such as a domain's check, show only on a value.
void mask_some_rows(tables::Source source) {
    std::vector<std::string> columns;
    for (const auto& [name, mask] : source.masks) {
        columns.push_back(name);
    }
    if (!columns.empty()) {
        source.conditions.clear();
        pg::Select select = select_from(source, pg::quoted_list(columns));
        select.sql += " LIMIT 100";
        for (pg::Cursor rows{select}; rows.next();) {
        }
    }
}

} // namespace

void review_row_filters(const store::Connection& connection, const send::Offer& offer) {
    for (const std::string& entry : offer.row_filters().idle_entries()) {
        pg::report(pg::Level::warning, fmt::format("entry \"{}\" of row_filters matches no table", entry), {},
                   "It will cover a table that gets such a name later.");
    }
    try_each_table(connection, offer, Reason::invalid_row_filter, "row filters",
                   [](const tables::Source& source) {
                       if (!source.conditions.empty()) {
                           estimate_rows(source);
                       }
                   });
}

void review_masks(const store::Connection& connection, const send::Offer& offer) {
    for (const policy::MaskRule& rule : offer.masks().rules().all()) {
        if (offer.masks().means_a_column(rule)) {
            continue;
        }
        if (rule.pattern.names_one_column()) {
            throw send::no_such_column(rule);
        }
        pg::report(pg::Level::warning,
                   fmt::format("entry \"{}\" of masks matches no column", rule.pattern.table.text), {},
                   "It will cover a column that gets such a name later.");
    }
    try_each_table(connection, offer, Reason::invalid_mask, "masks", mask_some_rows);
}

void warn_of_open_secrets(const store::Connection& connection, const send::Offer& offer) {
    constexpr std::size_t max_named = 10;
    std::vector<std::string> open;
    for (const pg::Row& row : store::owner_query(
             "SELECT attrelid, attname FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid"
             " WHERE attrelid = ANY ($1) AND attname ~* 'passw(or)?d|token|secret|api_?key' ORDER BY "
             "relname, attnum",
             offer.select({policy::TablePattern::parse("*")}))) {
        const auto table = row.get<Oid>("attrelid");
        const auto column = row.get<std::string>("attname");
        const policy::MaskRule* rule = offer.masks().rules().rule_for(table, column);
        if (rule == nullptr ||
            (rule->mask.kind == policy::MaskKind::keep && rule->pattern.column.has_wildcard())) {
            open.push_back(pg::quoted(offer.tables().at(table)) + '.' + pg::quoted(column));
        }
    }
    if (open.size() > max_named) {
        open[max_named] = fmt::format("and {} more", open.size() - max_named);
        open.resize(max_named + 1);
    }
    if (!open.empty()) {
        pg::report(pg::Level::warning,
                   fmt::format("connection \"{}\" serves columns whose names suggest secrets: {}",
                               connection.name, joined(open)),
                   {},
                   R"(Hide them with masks => '{"table.column": "omit"}', or give them the mask "keep".)");
    }
}

void warn_of_revealing_views(const send::Offer& offer) {
    for (const pg::Row& row :
         store::owner_query("SELECT * FROM peersync.tables_under($1) ORDER BY 1, 2", offered_ids(offer))) {
        const auto base = offer.catalog().find(row.get<Oid>("base"));
        if (base != offer.catalog().end() && offer.hides_part_of(base->first)) {
            pg::report(pg::Level::warning,
                       fmt::format(R"(view "{}" reads "{}", whose rules do not apply to it)",
                                   pg::quoted(offer.tables().at(row.get<Oid>("view"))),
                                   pg::quoted(base->second.name)),
                       {},
                       "Give the view row filters and masks of its own, or take it out of allowed_tables.");
        }
    }
}

} // namespace peersync::api
