#include "receive/preparation.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "receive/match/delta.hpp"
#include "receive/plan/exclusions.hpp"
#include "receive/plan/filter.hpp"
#include "receive/plan/mirror_scope.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

Oid existing_target(const ChosenTable& table, const TargetLocks& locks, const std::string& sender) {
    const Oid target = locks.table_named(table.target);
    if (target == InvalidOid) {
        throw Error{Reason::missing_table, R"(table "{}" does not exist here, but "{}" sends it)",
                    printable(pg::quoted(table.target)), sender}
            .with_hint(
                "Create it with create_missing => true, or send its rows to another table with target.");
    }
    return target;
}

void report_masks(const TablePlan& plan, const std::string& sender) {
    const auto columns_that = [&](bool wire::ColumnDescription::*are) {
        std::vector<std::string> names;
        for (const ColumnPlan& column : plan.columns) {
            if (column.source.*are) {
                names.push_back(column.target.name);
            }
        }
        return pg::quoted_list(names);
    };
    if (const std::string masked = columns_that(&wire::ColumnDescription::is_masked); !masked.empty()) {
        pg::report(pg::Level::notice,
                   fmt::format("these columns of {} arrive masked: {}", plan.label, masked));
    }
    if (const std::string bare = columns_that(&wire::ColumnDescription::is_unreviewed); !bare.empty()) {
        pg::report(
            pg::Level::warning,
            fmt::format("these new columns of {} arrive unmasked and unreviewed: {}", plan.label, bare), {},
            fmt::format(R"(The admin of "{}" finds them in sync_unreviewed_columns.)", sender));
    }
}

void report_partial_key(const TablePlan& plan, Strategy strategy) {
    if (plan.partial_key && plan.partial_key->arrives_in_part && strategy != Strategy::append) {
        pg::report(
            pg::Level::warning,
            fmt::format("rows of {} are matched by all their values, since its key has ({}), which does "
                        "not arrive",
                        plan.label, pg::quoted_list(plan.partial_key->missing_columns)),
            {}, "Complete the key with set_columns, or name the columns that identify a row with match_on.");
    }
}

} // namespace

std::vector<ChosenTable> ask_for_tables(Peer& peer, const store::Connection& connection,
                                        const PullArguments& arguments, const std::string& known_stamp) {
    if (arguments.follow != wire::Follow::none && !peer.can_follow()) {
        throw Error{Reason::not_supported, "\"{}\" cannot follow references", connection.name}.with_hint(
            "That takes pg_peersync on the sender.");
    }
    const std::vector<policy::TablePattern> patterns = policy::parse_table_patterns(arguments.tables);
    wire::TablesRequest request{.patterns = {},
                                .depth =
                                    arguments.create_missing ? wire::Depth::definition : wire::Depth::columns,
                                .follow = arguments.follow,
                                .exclusions = arguments.exclude,
                                .takes_objects = true,
                                .wants_code = arguments.copy_code,
                                .known_stamp = known_stamp};
    std::ranges::transform(patterns, std::back_inserter(request.patterns), &policy::TablePattern::text);
    std::vector<wire::TableDescription> offered = peer.tables(request);
    std::vector<policy::TableName> meant = peer.excluded_tables();
    std::ranges::transform(offered, std::back_inserter(meant), &wire::TableDescription::name);
    std::vector<ChosenTable> chosen = choose_tables(connection.id, arguments, patterns, std::move(offered));
    check_exclusions(arguments.exclude, meant, chosen);
    if (chosen.empty() && !meant.empty()) {
        throw Error{Reason::table_not_found, R"(exclude leaves none of the tables that match "{}")",
                    joined(arguments.tables)}
            .with_hint("Exclude fewer tables.");
    }
    if (chosen.empty()) {
        throw Error{Reason::table_not_found, R"("{}" offers no table that matches "{}")", connection.name,
                    joined(arguments.tables)}
            .with_hint("sync_list_tables({}) shows what it offers.", pg::quoted_literal(connection.name));
    }
    return chosen;
}

std::vector<policy::TableName> target_names(const std::vector<ChosenTable>& tables) {
    std::vector<policy::TableName> names(tables.size());
    std::ranges::transform(tables, names.begin(), &ChosenTable::target);
    return names;
}

std::vector<TablePlan> plan_tables(const std::vector<ChosenTable>& tables, const TargetLocks& locks,
                                   const Peer& peer, const std::string& sender,
                                   const PullArguments& arguments, const Attachments& attachments) {
    // A filter's values are computed on the way, by functions that must not alter what has been planned.
    HeldOpen held;
    std::vector<TablePlan> plans;
    for (const ChosenTable& table : tables) {
        const Oid target = existing_target(table, locks, sender);
        held.add(target);
        plans.push_back(plan_table(table.source, target,
                                   {.sender = sender,
                                    .omitted_columns = table.omitted_columns,
                                    .match_on = table.match_on,
                                    .constants = table.constants,
                                    .version_column = arguments.version_column,
                                    .form_of = [&](const auto& column) { return peer.form_of(column); }}));
        if (!table.filter.empty()) {
            plans.back().filter = parse_filter(table.filter, table.source);
        }
        plans.back().renumbered_large_objects = &attachments.renumbered();
        plans.back().exceeds_filter = arguments.follow != wire::Follow::none;
        plans.back().is_reached = table.source.is_reached;
        if (arguments.options.only_compares && table.source.rows_hidden) {
            pg::report(pg::Level::notice,
                       fmt::format(R"("{}" may keep rows of {} back, which show as only_here)", sender,
                                   plans.back().label));
        } else if (arguments.options.strategy == Strategy::mirror && !table.source.is_reached &&
                   !arguments.options.only_compares) {
            check_mirror_scope(plans.back(), table.source, sender);
        }
        report_masks(plans.back(), sender);
        report_partial_key(plans.back(), arguments.options.strategy);
    }
    return plans;
}

store::Transfer transfer_for(const Target& target) {
    store::Transfer transfer{target.plan.label};
    transfer.write_path = target.write_path;
    if (target.plan.filter) {
        transfer.filter = target.plan.filter->to_text();
    }
    return transfer;
}

wire::RowsRequest rows_request(const ImportPlan& plan, const std::vector<ChosenTable>& tables,
                               const Peer& peer, wire::Follow follow, Method method) {
    const ImportOptions& options = plan.targets.front().options;
    wire::RowsRequest request{.encoding = peer.encoding(),
                              .purpose = options.dry_run ? wire::Purpose::dry_run : wire::Purpose::pull,
                              .strategy = options.strategy,
                              .follow = follow};
    // Only the sender can tell which rows are in a slice, so there is nothing here to compare it with.
    const auto comparisons =
        choose_comparisons(plan.targets, follow == wire::Follow::none ? method : Method::full, peer);
    for (const Target& target : plan.targets) {
        wire::TableRequest& table = request.tables.emplace_back(request_for(target.plan));
        table.filter_text = std::ranges::find_if(tables, [&](const ChosenTable& chosen) {
                                return chosen.source.name == target.plan.source_name;
                            })->filter;
        table.is_reached = target.plan.is_reached;
        // Equal OIDs may stand for different large objects.
        const bool may_be_renumbered =
            refers_to_large_objects(target.plan) &&
            store::owner_value<bool>("SELECT EXISTS (SELECT FROM pg_largeobject_metadata)");
        table.comparison = may_be_renumbered ? std::nullopt : comparisons[target.position];
    }
    return request;
}

std::vector<std::string> large_objects_left_out(const ImportPlan& plan, const Peer& peer) {
    std::vector<std::string> lines;
    for (const Target& target : plan.targets) {
        if (!peer.has_attachments() && refers_to_large_objects(target.plan)) {
            lines.push_back(
                fmt::format("any large objects of {}: the sender does not send them", target.plan.label));
        }
    }
    return lines;
}

} // namespace peersync::receive
