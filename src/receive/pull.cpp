#include "receive/pull.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "receive/importer.hpp"
#include "receive/match/delta.hpp"
#include "receive/open_peer.hpp"
#include "receive/plan/filter.hpp"
#include "receive/plan/mirror_scope.hpp"
#include "receive/schema/create_missing.hpp"
#include "receive/staging/save_rejections.hpp"
#include "store/history/progress.hpp"
#include "store/site/access.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

class Pull : pg::NonCopyable {
public:
    Pull(const PeerAccess& access, const PullArguments& arguments, net::Client& client,
         store::PullHistory& history)
        : sender_{access.name}, arguments_{arguments}, history_{history}, peer_{open_peer(client, access)} {}

    std::vector<store::Transfer> run(const std::vector<policy::TablePattern>& patterns, pg::Sees sees) {
        chosen_ = choose_tables(arguments_, patterns, ask_for_tables(patterns));
        if (chosen_.empty()) {
            throw Error{Reason::table_not_found, R"("{}" offers no table that matches "{}")", sender_,
                        joined(arguments_.tables)}
                .with_hint("sync_list_tables({}) shows what it offers.", pg::quoted_literal(sender_));
        }
        TargetLocks locks{target_names(), arguments_.options};
        store::Progress::enter(store::Phase::waiting);
        // Writers are not kept waiting for an approval. Without one, no download is spent on a busy table.
        const bool needs_approval = std::ranges::any_of(
            chosen_, [](const ChosenTable& table) { return table.source.requires_approval; });
        needs_approval ? locks.lock_definitions() : locks.lock_writers_out_unless_vacuumed();
        SchemaEditor editor;
        if (arguments_.create_missing) {
            create_missing(editor, chosen_);
            locks.lock_new_tables();
        }
        const ImportPlan plan{plan_tables(locks), arguments_.options, sees};
        begin_transfers(plan);

        const wire::RowsRequest request = rows_request(plan);
        const std::unique_ptr<RowFeed> feed = peer_->rows(request, arguments_.wait);
        if (needs_approval) {
            locks.lock_writers_out();
        }
        std::int64_t bytes_before = 0;
        const auto count_bytes = [&](std::size_t table) {
            transfers_[table].bytes =
                peer_->bytes_transferred() - std::exchange(bytes_before, peer_->bytes_transferred());
        };
        const std::vector<ImportedTable> imported =
            import_rows(plan, locks, {*feed, peer_->encoding(), request.tables, count_bytes});
        editor.finish();
        finish_transfers(imported);
        return std::move(transfers_);
    }

private:
    std::vector<wire::TableDescription> ask_for_tables(const std::vector<policy::TablePattern>& patterns) {
        if (arguments_.follow != wire::Follow::none && !peer_->can_follow()) {
            throw Error{Reason::not_supported, "\"{}\" cannot follow references", sender_}.with_hint(
                "That takes pg_peersync on the sender.");
        }
        wire::TablesRequest request{.patterns = {},
                                    .depth = arguments_.create_missing ? wire::Depth::definition
                                                                       : wire::Depth::columns,
                                    .follow = arguments_.follow};
        std::ranges::transform(patterns, std::back_inserter(request.patterns), &policy::TablePattern::text);
        return peer_->tables(request);
    }

    [[nodiscard]] std::vector<policy::TableName> target_names() const {
        std::vector<policy::TableName> names(chosen_.size());
        std::ranges::transform(chosen_, names.begin(), &ChosenTable::target);
        return names;
    }

    std::vector<TablePlan> plan_tables(const TargetLocks& locks) {
        // A filter's values are computed on the way, by functions that must not alter what has been planned.
        HeldOpen held;
        std::vector<TablePlan> plans;
        for (const ChosenTable& table : chosen_) {
            const Oid target = existing_target(table, locks);
            held.add(target);
            plans.push_back(
                plan_table(table.source, target,
                           {.sender = sender_,
                            .omitted_columns = table.omitted_columns,
                            .match_on = table.match_on,
                            .form_of = [&](const auto& column) { return peer_->form_of(column); }}));
            if (!table.filter.empty()) {
                plans.back().filter = parse_filter(table.filter, table.source);
            }
            plans.back().exceeds_filter = arguments_.follow != wire::Follow::none;
            plans.back().is_reached = table.source.is_reached;
            if (arguments_.options.strategy == Strategy::mirror && !table.source.is_reached) {
                check_mirror_scope(plans.back(), table.source, sender_);
            }
            report_masks(plans.back());
        }
        return plans;
    }

    [[nodiscard]] Oid existing_target(const ChosenTable& table, const TargetLocks& locks) const {
        const Oid target = locks.table_named(table.target);
        if (target == InvalidOid) {
            throw Error{Reason::missing_table, R"(table "{}" does not exist here, but "{}" sends it)",
                        printable(pg::quoted(table.target)), sender_}
                .with_hint(
                    "Create it with create_missing => true, or send its rows to another table with target.");
        }
        return target;
    }

    void report_masks(const TablePlan& plan) const {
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
                fmt::format("these new columns of {} arrive unmasked and unreviewed: {}", plan.label, bare),
                {}, fmt::format(R"(The admin of "{}" finds them in sync_unreviewed_columns.)", sender_));
        }
    }

    [[nodiscard]] const ChosenTable& chosen_for(const TablePlan& plan) const {
        return *std::ranges::find_if(
            chosen_, [&](const ChosenTable& table) { return table.source.name == plan.source_name; });
    }

    void begin_transfers(const ImportPlan& plan) {
        for (const Target& target : plan.targets) {
            store::Transfer& transfer = transfers_.emplace_back(target.plan.label);
            transfer.write_path = target.write_path;
            if (target.plan.filter) {
                transfer.filter = target.plan.filter->to_text();
            } else if (!target.plan.is_reached) {
                store::Progress::expect(target.position, target.plan.expected_rows);
            }
        }
        history_.begin(transfers_);
    }

    [[nodiscard]] wire::RowsRequest rows_request(const ImportPlan& plan) const {
        wire::RowsRequest request{.encoding = peer_->encoding(),
                                  .purpose = arguments_.options.dry_run ? wire::Purpose::dry_run
                                                                        : wire::Purpose::pull,
                                  .strategy = arguments_.options.strategy,
                                  .follow = arguments_.follow};
        // Only the sender can tell which rows are in a slice, so there is nothing here to compare it with.
        const std::optional<wire::ComparisonRequest> comparison =
            arguments_.follow == wire::Follow::none ? peer_->comparison() : std::nullopt;
        const std::vector<bool> is_compared =
            choose_comparisons(plan.targets, comparison ? arguments_.method : Method::full);
        for (const Target& target : plan.targets) {
            wire::TableRequest& table = request.tables.emplace_back(request_for(target.plan));
            table.filter_text = chosen_for(target.plan).filter;
            table.is_reached = target.plan.is_reached;
            table.comparison = is_compared[target.position] ? comparison : std::nullopt;
        }
        return request;
    }

    void finish_transfers(const std::vector<ImportedTable>& imported) {
        for (std::size_t i = 0; i < transfers_.size(); ++i) {
            transfers_[i].counts = imported[i].counts;
            if (!arguments_.options.dry_run) {
                keep_rejected_rows(*imported[i].rows, transfers_[i].uuid);
            }
        }
    }

    std::string sender_;
    const PullArguments& arguments_;
    store::PullHistory& history_;
    std::unique_ptr<Peer> peer_;
    std::vector<ChosenTable> chosen_;
    std::vector<store::Transfer> transfers_;
};

} // namespace

PeerAccess access_through(const store::Connection& connection, const std::optional<std::string>& password) {
    store::require_active(connection);
    return {.name = connection.name,
            .url = connection.site_url.value(),
            .credential = connection.credential,
            .password = password ? password : connection.download_password};
}

store::PullHistory start_history(const store::Connection& connection, const PullArguments& arguments,
                                 store::AutonomousWriter& autonomous_writer) {
    return {autonomous_writer, connection, arguments.options.strategy,
            arguments.options.dry_run ? wire::Purpose::dry_run : wire::Purpose::pull,
            joined(arguments.tables)};
}

std::vector<store::Transfer> pull(const store::Connection& connection,
                                  const std::optional<std::string>& password, const PullArguments& arguments,
                                  net::Client& client, store::PullHistory& history) {
    const std::vector<policy::TablePattern> patterns = policy::parse_table_patterns(arguments.tables);
    try {
        const store::Progress progress{history.entry()};
        const pg::LocalSettings settings;
        settings.set("lock_timeout", pg::lock_timeout_of_pulls());
        const pg::Sees sees = snapshot_for(arguments.options);
        pg::Subtransaction work;
        std::vector<store::Transfer> transfers =
            Pull{access_through(connection, password), arguments, client, history}.run(patterns, sees);
        history.complete(transfers);
        // All that a dry run can have to undo is what create_missing made for it.
        if (!arguments.options.dry_run) {
            work.commit();
        }
        return transfers;
    } catch (Error& error) {
        explain_failure(error);
        history.fail(error);
        throw;
    }
}

} // namespace peersync::receive
