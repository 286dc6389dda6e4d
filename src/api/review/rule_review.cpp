#include "api/review/rule_review.hpp"

#include "api/review/slice_review.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/report.hpp"
#include "send/offer/offer.hpp"
#include "store/site/rule_inputs.hpp"

#include <algorithm>

namespace peersync::api {
namespace {

using policy::TablePattern;

bool is_changed(const store::SettingChanges& changes, const std::string& setting) {
    const auto names_it = [&](const std::string& typed) { return lowered(trimmed(typed)) == setting; };
    return changes.values.contains(setting) || std::ranges::any_of(changes.reset, names_it);
}

void warn_of_no_match(std::string_view setting, const TablePattern& entry, const std::string& hint) {
    pg::report(pg::Level::warning, fmt::format("entry \"{}\" of {} matches no table", entry.text, setting),
               {}, entry.text.find('%') == std::string::npos ? hint : "The wildcard is *, not %.");
}

void review_opening(std::string_view setting, const std::vector<std::string>& entries,
                    const store::Connection& connection, const send::Offer& offer) {
    for (const TablePattern& entry : policy::parse_table_patterns(entries)) {
        const std::set<Oid> opened = opened_by(entry, offer.catalog());
        if (entry.is_everything()) {
            continue;
        }
        if (opened.empty()) {
            warn_of_no_match(
                setting, entry,
                "A name without a schema means one in public, and no wildcard covers a view. Catalogs and "
                "extensions' tables are never served.");
        } else if (connection.run_as &&
                   std::ranges::none_of(opened, [&](Oid id) { return offer.can_read(id); })) {
            pg::report(pg::Level::warning,
                       fmt::format(R"(role "{}" cannot read "{}", so it is not served)",
                                   pg::role_name(*connection.run_as), entry.text),
                       {}, "Grant the role SELECT on it, or set another run_as.");
        }
    }
}

void review_exclusions(const store::Connection& connection, const send::Offer& offer) {
    const policy::TableBindings bindings = offer.bindings().tables(store::BindingKind::excluded_tables);
    for (const TablePattern& entry : policy::parse_table_patterns(connection.tables.excluded)) {
        if (hidden_by(entry, offer.catalog(), bindings).empty()) {
            refuse_stray_quotes("excluded_tables", entry.text);
            warn_of_no_match("excluded_tables", entry, "It will cover a table that gets such a name later.");
        }
    }
}

void tell_reach_of_star(const store::Connection& connection, const send::Offer& offer) {
    if (std::ranges::any_of(policy::parse_table_patterns(connection.tables.allowed),
                            &TablePattern::is_everything)) {
        const std::size_t count = offer.select({TablePattern::parse("*")}).size();
        pg::report(pg::Level::notice,
                   fmt::format("connection \"{}\" allows {} {}, and any that are created later",
                               connection.name, count, count == 1 ? "table" : "tables"));
    }
}

void tell_of_held_back(const store::Connection& connection, const send::Offer& offer) {
    if (!store::unreviewed_columns(connection.id, offer.ids()).empty()) {
        pg::report(pg::Level::notice,
                   fmt::format("connection \"{}\" still holds back columns that nobody has reviewed",
                               connection.name),
                   {}, "sync_unreviewed_columns lists them, and sync_review_columns() accepts them.");
    }
}

} // namespace

void review_table_rules(const store::Connection& connection, const store::SettingChanges& changes,
                        std::optional<policy::NewColumns> former_mode) {
    const auto changed = [&](const std::string& setting) { return is_changed(changes, setting); };
    if (connection.direction != policy::Direction::sender ||
        std::ranges::none_of(std::array{"allowed_tables", "excluded_tables", "auto_approve_tables", "run_as",
                                        "row_filters", "masks", "new_columns", "extra_references"},
                             changed)) {
        return;
    }
    store::bind_rules(connection, send::current_catalog());
    store::note_rule_inputs(connection);
    const send::Offer offer{send::as_if_reviewed(connection)};
    // Only leaving `serve` counts as a review. Going from `refuse` to `omit` must not release what is held
    // back.
    if (!former_mode ||
        (connection.new_columns != policy::NewColumns::serve && former_mode == policy::NewColumns::serve)) {
        store::accept_columns(connection, offer.ids());
    } else if (connection.new_columns != policy::NewColumns::serve) {
        tell_of_held_back(connection, offer);
    }
    offer.bypasses().accept_listed_names(changed("allowed_tables"));
    if (changed("allowed_tables") || changed("run_as")) {
        review_opening("allowed_tables", connection.tables.allowed, connection, offer);
        tell_reach_of_star(connection, offer);
    }
    if (changed("auto_approve_tables")) {
        review_opening("auto_approve_tables", connection.tables.auto_approved, connection, offer);
    }
    if (changed("excluded_tables")) {
        review_exclusions(connection, offer);
    }
    if (changed("row_filters")) {
        review_row_filters(connection, offer);
    }
    if (changed("masks")) {
        review_masks(connection, offer);
    }
    if (changed("extra_references") || (changed("masks") && !connection.extra_references.empty())) {
        review_extra_references(connection, offer);
    }
    if (changed("allowed_tables") || changed("masks")) {
        warn_of_open_secrets(connection, offer);
    }
    warn_of_bypasses(offer);
}

} // namespace peersync::api
