#include "receive/pull.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/core/report.hpp"
#include "receive/importer.hpp"
#include "receive/open_peer.hpp"
#include "receive/preparation.hpp"
#include "receive/schema/explanation.hpp"
#include "receive/schema/schema_sync.hpp"
#include "receive/schema/settled_schema.hpp"
#include "receive/staging/save_rejections.hpp"
#include "store/history/progress.hpp"
#include "store/site/access.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

/// What a pull could not copy, which outlasts its failure.
struct LeftOut {
    std::vector<std::string> of_schema;
    std::vector<std::string> of_data;
};

class Pull : pg::NonCopyable {
public:
    Pull(const store::Connection& connection, Peer& peer, const PullArguments& arguments,
         store::PullHistory& history, LeftOut& left_out)
        : connection_{connection}, arguments_{arguments}, history_{history}, peer_{peer}, left_out_{left_out},
          attachments_{connection.id, arguments, left_out.of_data} {}

    std::vector<store::Transfer> run(store::AutonomousWriter& autonomous_writer, pg::Sees sees,
                                     const ImportStep& import) {
        const std::optional<SettledSchema> settled =
            arguments_.create_missing ? find_settled_schema(connection_.id, arguments_) : std::nullopt;
        chosen_ = ask_for_tables(peer_, connection_, arguments_, settled ? settled->senders_stamp : "");
        TargetLocks locks{target_names(chosen_), arguments_.options};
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
        const ImportPlan plan{plan_tables(chosen_, locks, peer_, connection_.name, arguments_, attachments_),
                              arguments_.options, sees};
        begin_transfers(plan);

        const wire::RowsRequest request = request_with_attachments(plan);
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

    void begin_transfers(const ImportPlan& plan) {
        for (const Target& target : plan.targets) {
            transfers_.push_back(transfer_for(target));
            if (!target.plan.filter && !target.plan.is_reached) {
                store::Progress::expect(target.position, target.plan.expected_rows);
            }
        }
        history_.begin(transfers_);
    }

    [[nodiscard]] wire::RowsRequest request_with_attachments(const ImportPlan& plan) {
        wire::RowsRequest request = rows_request(plan, chosen_, peer_, arguments_.follow, arguments_.method);
        if (peer_.has_attachments() && !arguments_.options.dry_run) {
            request.attachments = attachments_.request();
        }
        if (!arguments_.options.only_compares) {
            std::ranges::move(large_objects_left_out(plan, peer_), std::back_inserter(left_out_.of_data));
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

} // namespace

// The pull's own error matters more than any that this meets.
void explain_by_schema(Error& error, Peer& peer, const store::Connection& connection, PullArguments arguments,
                       const std::vector<std::string>& left_out) {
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
                              left_out};
    arguments.create_missing = true;
    arguments.alter_schema = std::max(arguments.alter_schema, AlterSchema::safe);
    fault_of([&] {
        explain_by(schema_differences(connection, peer, arguments), connection.name, attempted, error);
    });
}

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
            explain_by_schema(error, *peer, connection, arguments, left_out.of_schema);
        }
        throw;
    }
}

} // namespace peersync::receive
