#include "api/review/slice_review.hpp"

#include "api/review/mask_trial.hpp"
#include "masks/masker.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "send/offer/broken_rule.hpp"
#include "send/offer/reference_graph.hpp"
#include "store/site/own_tables.hpp"
#include "tables/schema/keys.hpp"
#include "tables/schema/mask_sql.hpp"
#include "tables/schema/references.hpp"

namespace peersync::api {
namespace {

/// Calls `trial` on what the peer would see of each table, with the rights that an export has.
template <class Trial>
void try_each_table(const store::Connection& connection, const send::Offer& offer, Reason reason,
                    std::string_view rules, Trial trial) {
    const pg::ActingAs reader{connection.exporting_role(), pg::Confinement::restricted};
    for (const auto& [id, name] : offer.tables()) {
        if (offer.bypasses().refusal(id)) {
            continue;
        }
        const tables::Source source = offer.source(id);
        try {
            trial(source);
        } catch (const Error& cause) {
            throw send::broken_rule(
                reason, fmt::format("the {} of table \"{}\" do not work", rules, pg::quoted(name)), cause);
        }
    }
}

std::string first_few(std::vector<std::string> names) {
    constexpr std::size_t max_named = 10;
    if (names.size() > max_named) {
        names[max_named] = fmt::format("and {} more", names.size() - max_named);
        names.resize(max_named + 1);
    }
    return joined(names);
}

/// Whether the rules turn the values of a foreign key into ones that its parent may not have.
bool masks_part_the_ends(const send::ColumnMasks& masks, const tables::Reference& reference) {
    using policy::MaskKind;
    const auto mask_at = [&](const tables::ReferenceEnd& end, std::size_t i) {
        const policy::MaskRule* rule = masks.rule_for(end.partitions, end.columns[i].name);
        return rule == nullptr ? policy::Mask{} : rule->mask;
    };
    bool differ = false;
    for (std::size_t i = 0; i < reference.child.columns.size(); ++i) {
        const policy::Mask child = mask_at(reference.child, i);
        if (child.kind == MaskKind::null || child.kind == MaskKind::omit) {
            return false;
        }
        differ =
            differ || !tables::are_masked_alike(child, reference.child.columns[i],
                                                mask_at(reference.parent, i), reference.parent.columns[i]);
    }
    return differ;
}

/// Warns of the foreign keys among the tables on offer that `is_broken` picks.
template <class IsBroken>
void warn_of_references(const send::Offer& offer, std::string_view message, const std::string& hint,
                        IsBroken is_broken) {
    std::set<std::string> broken;
    for (const tables::Reference& reference : tables::references_around(offer.ids())) {
        const Oid child = offer.widest_holding(reference.child.table);
        const Oid parent = offer.widest_holding(reference.parent.table);
        if (child != InvalidOid && parent != InvalidOid && is_broken(reference)) {
            broken.insert(fmt::format("{} ({}) to {}", pg::quoted(offer.tables().at(child)),
                                      pg::quoted_list(names_of(reference.child.columns)),
                                      pg::quoted(offer.tables().at(parent))));
        }
    }
    if (!broken.empty()) {
        pg::report(pg::Level::warning,
                   fmt::format("{}: {}", message, first_few({broken.begin(), broken.end()})), {}, hint);
    }
}

/// A path with a typing error would leave the value bare without a word.
void warn_of_idle_paths(const policy::MaskRules& rules, const tables::Source& source) {
    for (const auto& entry : source.masks) {
        const policy::MaskRule* rule = rules.rule_for(source.table, entry.first);
        if (rule == nullptr || rule->mask.kind != policy::MaskKind::json ||
            !rule->pattern.names_one_column()) {
            continue;
        }
        for (const auto& [path, mask] : wire::Json::parse(rule->mask.text).members()) {
            pg::Select select =
                select_from(tables::Source{source.table}, "to_json(" + pg::quoted(entry.first) + ")::text");
            select.sql += " LIMIT 10000";
            const auto marked_path = wire::Json::object({{path, wire::Json::object({{"constant", "\x01"}})}});
            const masks::Masker marking{{policy::MaskKind::json, marked_path.dump()}, "any key will do here"};
            bool has_documents = false;
            bool has_match = false;
            pg::Cursor{select}.for_each([&](const pg::RowView& row) {
                const auto text =
                    pg::Value{TEXTOID, row.values[0], row.nulls[0]}.as<std::optional<std::string>>();
                has_documents = has_documents || text;
                has_match = text && marking(*text).find("\\u0001") != std::string::npos;
                return !has_match;
            });
            if (has_documents && !has_match) {
                pg::report(pg::Level::warning,
                           fmt::format(R"(path {} of entry "{}" matches no value in the first rows)",
                                       printable(path), rule->pattern.table.text),
                           {}, "Check its spelling. sync_preview() shows what the peer gets.");
            }
        }
    }
}

} // namespace

void review_row_filters(const store::Connection& connection, const send::Offer& offer) {
    for (const send::RowFilters::Filter& filter : offer.row_filters().all()) {
        if (filter.tables.empty()) {
            refuse_stray_quotes("row_filters", filter.pattern.text);
            pg::report(pg::Level::warning,
                       fmt::format("entry \"{}\" of row_filters matches no table", filter.pattern.text), {},
                       "It will cover a table that gets such a name later.");
        }
    }
    try_each_table(connection, offer, Reason::invalid_row_filter, "row filters",
                   [](const tables::Source& source) {
                       if (!source.conditions.empty()) {
                           estimate_rows(source);
                       }
                   });
    if (!connection.row_filters.empty()) {
        warn_of_references(offer, "tables without a row filter refer to tables with one",
                           "All their rows are served, also those that belong to hidden rows. Give them a "
                           "filter too, if only true.",
                           [&](const tables::Reference& reference) {
                               return offer.row_filters().covers(reference.parent.table) &&
                                      !offer.row_filters().covers(reference.child.table);
                           });
    }
}

void review_masks(const store::Connection& connection, const send::Offer& offer) {
    for (const policy::MaskRule& rule : offer.masks().rules().all()) {
        if (offer.masks().means_a_column(rule)) {
            continue;
        }
        refuse_stray_quotes("masks", rule.pattern.table.text);
        if (rule.pattern.names_one_column()) {
            throw send::no_such_column(rule);
        }
        pg::report(pg::Level::warning,
                   fmt::format("entry \"{}\" of masks matches no column", rule.pattern.table.text), {},
                   "It will cover a column that gets such a name later.");
    }
    try_each_table(connection, offer, Reason::invalid_mask, "masks", [&](const tables::Source& source) {
        try_masks(source);
        warn_of_idle_paths(offer.masks().rules(), source);
    });
    if (!connection.masks.empty()) {
        warn_of_references(offer, "the ends of foreign keys are masked differently",
                           "Their rows no longer join, and an unmasked end shows the real values. Give both "
                           "ends the same mask, or the referring one \"null\".",
                           [&](const tables::Reference& reference) {
                               return masks_part_the_ends(offer.masks(), reference);
                           });
    }
}

void review_extra_references(const store::Connection& connection, const send::Offer& offer) {
    const pg::ActingAs reader{connection.exporting_role(), pg::Confinement::restricted};
    for (const send::FollowedReference& reference : extra_references_of(offer)) {
        if (masks_part_the_ends(offer.masks(), reference)) {
            pg::report(pg::Level::warning,
                       fmt::format("the ends of the reference from {} ({}) are masked differently",
                                   pg::quoted(pg::table_name(reference.child.table)),
                                   pg::quoted_list(names_of(reference.child.columns))),
                       {}, "follow goes by masked values. Give both ends the same mask and the same type.");
        }
    }
}

void warn_of_open_secrets(const store::Connection& connection, const send::Offer& offer) {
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
    if (!open.empty()) {
        pg::report(pg::Level::warning,
                   fmt::format("connection \"{}\" serves columns whose names suggest secrets: {}",
                               connection.name, first_few(open)),
                   {},
                   R"(Hide them with masks => '{"table.column": "omit"}', or give them the mask "keep".)");
    }
}

void warn_of_bypasses(const send::Offer& offer) {
    for (const Oid table : offer.select({policy::TablePattern::parse("*")})) {
        if (const std::optional<Error> refusal = offer.bypasses().refusal(table)) {
            pg::report(pg::Level::warning, refusal->message, {}, refusal->hint);
        } else if (offer.catalog().at(table).only_by_name) {
            for (const Oid base : offer.bypasses().hidden_tables_under(table)) {
                pg::report(
                    pg::Level::warning,
                    fmt::format(R"(view "{}" reads "{}", whose rules do not apply to it)",
                                pg::quoted(offer.tables().at(table)),
                                pg::quoted(offer.catalog().at(base).name)),
                    {}, "Give the view row filters and masks of its own, or take it out of allowed_tables.");
            }
        }
    }
}

void refuse_stray_quotes(std::string_view setting, const std::string& entry) {
    constexpr std::string_view quotes = "'`";
    if (quotes.find(entry.front()) != std::string_view::npos ||
        quotes.find(entry.back()) != std::string_view::npos) {
        throw Error{Reason::invalid_argument, "entry {} of {} has quotes that are read as part of the name",
                    entry, setting}
            .with_hint("Write names without quotes, or in double quotes.");
    }
}

} // namespace peersync::api
