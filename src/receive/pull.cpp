#include "receive/pull.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "receive/importer.hpp"
#include "receive/match/delta.hpp"
#include "receive/open_peer.hpp"
#include "receive/plan/filter.hpp"
#include "receive/plan/mirror_scope.hpp"
#include "receive/schema/attachments.hpp"
#include "receive/schema/explanation.hpp"
#include "receive/schema/schema_sync.hpp"
#include "receive/schema/settled_schema.hpp"
#include "receive/staging/save_rejections.hpp"
#include "store/history/progress.hpp"
#include "store/site/access.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

/// Asks the peer for the tables that the arguments mean.
std::vector<ChosenTable> ask_for_tables(Peer& peer, const store::Connection& connection,
                                        const PullArguments& arguments, const std::string& known_stamp = {}) {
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
    std::vector<ChosenTable> chosen = choose_tables(connection.id, arguments, patterns, peer.tables(request));
    if (chosen.empty()) {
        throw Error{Reason::table_not_found, R"("{}" offers no table that matches "{}")", connection.name,
                    joined(arguments.tables)}
            .with_hint("sync_list_tables({}) shows what it offers.", pg::quoted_literal(connection.name));
    }
    return chosen;
}

/// What a pull could not copy, which outlasts its failure.
struct LeftOut {
    std::vector<std::string> of_schema;
    std::vector<std::string> of_data;
};

class Pull : pg::NonCopyable {
public:
    Pull(const store::Connection& connection, Peer& peer, const PullArguments& arguments,
         store::PullHistory& history, LeftOut& left_out)
        : connection_{connection}, sender_{connection.name}, arguments_{arguments}, history_{history},
          peer_{peer}, left_out_{left_out}, attachments_{connection.id, arguments, left_out.of_data} {}

    std::vector<store::Transfer> run(store::AutonomousWriter& autonomous_writer, pg::Sees sees,
                                     const ImportStep& import) {
        const std::optional<SettledSchema> settled =
            arguments_.create_missing ? find_settled_schema(connection_.id, arguments_) : std::nullopt;
        chosen_ = ask_for_tables(peer_, connection_, arguments_, settled ? settled->senders_stamp : "");
        TargetLocks locks{target_names(), arguments_.options};
        store::Progress::enter(store::Phase::waiting);
        // Writers are not kept waiting for an approval. Without one, no download is spent on a busy table.
        const bool needs_approval = std::ranges::any_of(
            chosen_, [](const ChosenTable& table) { return table.source.requires_approval; });
        needs_approval ? locks.lock_definitions() : locks.lock_writers_out_unless_vacuumed();
        std::optional<SchemaSync> schema;
        if (settled && settled->senders_stamp == peer_.schema_stamp()) {
            left_out_.of_schema = settled->left_out;
        } else if (arguments_.create_missing &&
                   schema.emplace(connection_.id, peer_, chosen_, arguments_, left_out_.of_schema)
                       .before_rows(autonomous_writer)) {
            locks.lock_anew();
        }
        take_rows(locks, needs_approval, sees, import);
        if (schema) {
            schema->after_rows();
        }
        if (schema && schema->is_settled()) {
            keep_settled_schema(connection_.id, arguments_, {peer_.schema_stamp(), left_out_.of_schema});
        }
        return std::move(transfers_);
    }

private:
    void take_rows(TargetLocks& locks, bool needs_approval, pg::Sees sees, const ImportStep& import) {
        const ImportPlan plan{plan_tables(locks), arguments_.options, sees};
        begin_transfers(plan);

        const wire::RowsRequest request = rows_request(plan);
        const std::unique_ptr<RowFeed> feed = peer_.rows(request, arguments_.wait);
        if (needs_approval) {
            locks.lock_writers_out();
        }
        if (request.attachments) {
            attachments_.receive(*feed, plan);
        }
        std::int64_t bytes_before = 0;
        const auto count_bytes = [&](std::size_t table) {
            transfers_[table].bytes =
                peer_.bytes_transferred() - std::exchange(bytes_before, peer_.bytes_transferred());
        };
        const std::vector<ImportedTable> imported =
            import(plan, locks, {*feed, peer_.encoding(), request.tables, count_bytes, connection_.id});
        attachments_.move_sequences(plan);
        finish_transfers(imported);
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
                            .constants = table.constants,
                            .version_column = arguments_.version_column,
                            .form_of = [&](const auto& column) { return peer_.form_of(column); }}));
            if (!table.filter.empty()) {
                plans.back().filter = parse_filter(table.filter, table.source);
            }
            plans.back().renumbered_large_objects = &attachments_.renumbered();
            plans.back().exceeds_filter = arguments_.follow != wire::Follow::none;
            plans.back().is_reached = table.source.is_reached;
            if (arguments_.options.only_compares && table.source.rows_hidden) {
                pg::report(pg::Level::notice,
                           fmt::format(R"("{}" may keep rows of {} back, which show as only_here)", sender_,
                                       plans.back().label));
            } else if (arguments_.options.strategy == Strategy::mirror && !table.source.is_reached &&
                       !arguments_.options.only_compares) {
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

    [[nodiscard]] wire::RowsRequest rows_request(const ImportPlan& plan) {
        wire::RowsRequest request{.encoding = peer_.encoding(),
                                  .purpose = arguments_.options.dry_run ? wire::Purpose::dry_run
                                                                        : wire::Purpose::pull,
                                  .strategy = arguments_.options.strategy,
                                  .follow = arguments_.follow};
        // Only the sender can tell which rows are in a slice, so there is nothing here to compare it with.
        const auto comparisons = choose_comparisons(
            plan.targets, arguments_.follow == wire::Follow::none ? arguments_.method : Method::full, peer_);
        for (const Target& target : plan.targets) {
            wire::TableRequest& table = request.tables.emplace_back(request_for(target.plan));
            table.filter_text = chosen_for(target.plan).filter;
            table.is_reached = target.plan.is_reached;
            // Equal OIDs may stand for different large objects.
            const bool may_be_renumbered =
                refers_to_large_objects(target.plan) &&
                store::owner_value<bool>("SELECT EXISTS (SELECT FROM pg_largeobject_metadata)");
            table.comparison = may_be_renumbered ? std::nullopt : comparisons[target.position];
            if (!peer_.has_attachments() && !arguments_.options.only_compares &&
                refers_to_large_objects(target.plan)) {
                left_out_.of_data.push_back(
                    fmt::format("any large objects of {}: the sender does not send them", target.plan.label));
            }
        }
        if (peer_.has_attachments() && !arguments_.options.dry_run) {
            request.attachments = attachments_.request();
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

    const store::Connection& connection_;
    std::string sender_;
    const PullArguments& arguments_;
    store::PullHistory& history_;
    Peer& peer_;
    LeftOut& left_out_;
    Attachments attachments_;
    std::vector<ChosenTable> chosen_;
    std::vector<store::Transfer> transfers_;
};

void report(const LeftOut& left_out, const PullArguments& arguments, store::PullHistory& history) {
    std::vector<std::string> lines = left_out.of_schema;
    lines.insert(lines.end(), left_out.of_data.begin(), left_out.of_data.end());
    if (!lines.empty()) {
        pg::report(pg::Level::notice,
                   fmt::format("{} left out:\n  {}", arguments.create_missing ? "create_missing" : "the pull",
                               joined(lines, "\n  ")));
        history.note_left_out(std::move(lines));
    }
}

/// The pull's own error matters more than any that this meets.
void explain_by_schema(Error& error, Peer& peer, const store::Connection& connection, PullArguments arguments,
                       const LeftOut& left_out) {
    if (error.sqlstate == "55P04") {
        error =
            Error{Reason::schema_not_followed, "{}", error.message}
                .with_detail("A label can be used only after the transaction that adds it has committed.")
                .with_hint(
                    "Add it first, with the statement that sync_schema_diff() shows. A pull does that "
                    "itself, "
                    "unless it is a dry run, its transaction has changed the type, or no worker is free.");
    }
    if (!may_be_of_schema(error) || !peer.has_attachments()) {
        return;
    }
    const Attempted attempted{arguments.create_missing ? std::optional{arguments.alter_schema} : std::nullopt,
                              left_out.of_schema};
    arguments.create_missing = true;
    arguments.alter_schema = std::max(arguments.alter_schema, AlterSchema::safe);
    fault_of([&] {
        explain_by(schema_differences(connection, peer, arguments), connection.name, attempted, error);
    });
}

} // namespace

std::vector<SchemaChange> schema_differences(const store::Connection& connection, Peer& peer,
                                             const PullArguments& arguments) {
    const std::vector<ChosenTable> chosen = ask_for_tables(peer, connection, arguments);
    const SchemaSurvey survey{connection.id, peer, chosen, arguments};
    std::vector<SchemaChange> changes = differences(survey.wanted, survey.here, survey.premises).changes;
    // A DBA may run these statements, so nothing may hide in them.
    const EditingSession session;
    for (SchemaChange& change : changes) {
        const std::optional<Error> fault = fault_of([&] {
            for (const DdlStatement& statement :
                 change.ways.empty() ? std::vector<DdlStatement>{} : change.ways.front()) {
                std::ranges::for_each(statement.pieces, check_form);
            }
        });
        if (fault) {
            change.ways.clear();
        }
    }
    return changes;
}

PeerAccess access_through(const store::Connection& connection, const std::optional<std::string>& password) {
    store::require_active(connection);
    return {.name = connection.name,
            .url = connection.site_url.value(),
            .credential = connection.credential,
            .password = password ? password : connection.download_password};
}

store::PullHistory start_history(const store::Connection& connection, const PullArguments& arguments,
                                 store::AutonomousWriter& autonomous_writer) {
    return {
        autonomous_writer,          connection,
        arguments.options.strategy, arguments.options.dry_run ? wire::Purpose::dry_run : wire::Purpose::pull,
        joined(arguments.tables),   arguments.label};
}

std::vector<store::Transfer> pull(const store::Connection& connection,
                                  const std::optional<std::string>& password, const PullArguments& arguments,
                                  net::Client& client, store::PullHistory& history,
                                  store::AutonomousWriter& autonomous_writer, const ImportStep& import) {
    std::unique_ptr<Peer> peer;
    LeftOut left_out;
    try {
        const store::Progress progress{history.entry()};
        const pg::LocalSettings settings;
        settings.set("lock_timeout", pg::lock_timeout_of_pulls());
        const pg::Sees sees = snapshot_for(arguments.options);
        pg::Subtransaction work;
        peer = open_peer(client, access_through(connection, password));
        std::vector<store::Transfer> transfers =
            Pull{connection, *peer, arguments, history, left_out}.run(autonomous_writer, sees, import);
        report(std::exchange(left_out, {}), arguments, history);
        history.complete(transfers);
        // All that a dry run can have to undo is what create_missing made for it.
        if (!arguments.options.dry_run) {
            work.commit();
        }
        return transfers;
    } catch (Error& error) {
        report(left_out, arguments, history);
        explain_failure(error);
        history.fail(error);
        if (arguments.options.only_compares &&
            (error.reason == Reason::missing_table || error.reason == Reason::missing_column)) {
            error.hint = "Leave it out with exclude or omit_columns, or name another table with target. "
                         "sync_schema_diff() compares the definitions.";
        } else if (peer) {
            explain_by_schema(error, *peer, connection, arguments, left_out);
        }
        throw;
    }
}

} // namespace peersync::receive
