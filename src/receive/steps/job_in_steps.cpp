#include "receive/steps/job_in_steps.hpp"

#include "pg/core/report.hpp"
#include "policy/secret.hpp"
#include "receive/importer.hpp"
#include "receive/match/local_rows.hpp"
#include "receive/preparation.hpp"
#include "receive/pull.hpp"
#include "receive/schema/schema_sync.hpp"
#include "receive/staging/save_rejections.hpp"
#include "receive/steps/further_workers.hpp"
#include "receive/steps/own_rows.hpp"
#include "receive/steps/step_plan.hpp"
#include "receive/steps/step_worker.hpp"

#include <algorithm>

extern "C" {
#include <utils/acl.h>
}

namespace peersync::receive {
namespace {

void release_snapshot(const SteppedJob& job, net::Client& client, bool is_completed) {
    constexpr int max_tries = 2;
    for (int tries = 1; tries <= max_tries; ++tries) {
        try {
            return pg::in_transaction([&] { JobPeer{job, client}.stepped.release(is_completed); });
        } catch (const Error& error) {
            pg::report(pg::Level::debug, "the sender was not told that a job is over: " + error.message);
        }
    }
}

void refuse_new_keys(const Target& target) {
    if (target.changes_keys()) {
        throw Error{Reason::not_supported, "match_on for table \"{}\" does not go with in_steps",
                    target.plan.label}
            .with_detail("Rows may get other keys, which the rows of later steps could not follow.")
            .with_hint("Pull that table and those that refer to it without in_steps.");
    }
}

class SteppedAttempt : pg::NonCopyable {
public:
    SteppedAttempt(const SteppedJob& job, net::Client& client, store::PullHistory& history)
        : job_{job}, arguments_{job.arguments}, client_{client}, history_{history}, steps_{job.uuid} {}

    void run(store::AutonomousWriter& autonomous_writer) {
        const store::JobPlan before = in_job_transaction(job_, [&] {
            steps_.begin_attempt(arguments_.options.strategy);
            return steps_.plan();
        });
        if (!before.is_finished) {
            in_job_transaction(job_, [&] {
                chosen_ = ask_for_tables(*sender_.emplace(job_, client_).peer, job_.connection, arguments_);
            });
            prepare_schema(before.schema, autonomous_writer);
            in_job_transaction(job_, [&] { plan(before); });
            take_steps();
            refresh_statistics_of_ranges();
            finish_schema();
        }
        // The sender is told first, so that its history is right by the time that the job shows as completed.
        release_snapshot(job_, client_, true);
        JobTransaction last{job_};
        complete(before.is_finished);
        last.commit_completed_job();
    }

    /// Puts into the history what the job has done so far.
    void note_progress() {
        if (has_transfers_) {
            pg::in_transaction([&] { history_.begin(transfers()); });
        }
        history_.note_left_out(left_out_of_schema_);
    }

    /// The job's own error matters more than any that this meets.
    void explain(Error& error) const {
        try {
            if (sender_) {
                in_job_transaction(job_, [&] {
                    explain_by_schema(error, peer(), job_.connection, arguments_, left_out_of_schema_);
                });
            }
        } catch (const Error& other) {
            pg::report(pg::Level::debug, "the schemas were not compared: " + other.message);
        }
    }

private:
    [[nodiscard]] Peer& peer() const { return *sender_.value().peer; }

    [[nodiscard]] std::vector<store::Transfer> transfers() const {
        std::vector<store::Transfer> transfers;
        std::ranges::transform(steps_.tables(), std::back_inserter(transfers), &store::JobTable::transfer);
        return transfers;
    }

    /// Runs `edit` in a transaction that SchemaSync may commit and begin anew.
    template <class Edit>
    void edit_schema(Edit edit) {
        try {
            editing_.emplace(job_);
            edit();
            editing_.value().commit();
            editing_.reset();
        } catch (...) {
            editing_.reset();
            throw;
        }
    }

    void prepare_schema(const store::SchemaProgress& earlier, store::AutonomousWriter& autonomous_writer) {
        if (!arguments_.create_missing) {
            return;
        }
        edit_schema([&] {
            schema_.emplace(job_.connection.id, peer(), chosen_, arguments_, left_out_of_schema_)
                .work_in_steps(earlier, [this](const store::SchemaProgress& progress) {
                    steps_.keep_schema_progress(progress);
                    editing_.value().commit();
                    editing_.emplace(job_);
                });
            schema_->before_rows(autonomous_writer);
        });
    }

    void finish_schema() {
        edit_schema([&] {
            if (schema_) {
                schema_->after_rows();
            }
            steps_.add_left_out(left_out_of_schema_);
            steps_.finish();
        });
    }

    /// Checks all that a pull would before its first row, and plans the steps unless the snapshot is the old
    /// one.
    void plan(const store::JobPlan& before) {
        TargetLocks locks{target_names(chosen_), arguments_.options};
        locks.lock_definitions();
        std::vector<std::string> left_out;
        Attachments attachments{job_.connection.id, arguments_, left_out};
        const ImportPlan whole{
            plan_tables(chosen_, locks, peer(), job_.connection.name, arguments_, attachments),
            arguments_.options, pg::Sees::latest};
        std::ranges::for_each(whole.targets, refuse_new_keys);

        SteppedPeer& stepped = sender_.value().stepped;
        const wire::RowsRequest request =
            rows_request(whole, chosen_, peer(), wire::Follow::none, arguments_.method);
        const std::string snapshot = stepped.hold_snapshot(request);
        stepped.read_from(snapshot);
        enter_tables(whole);
        if (snapshot != before.snapshot) {
            take_attachments(attachments, request, whole);
            steps_.add_left_out(left_out);
            steps_.add_left_out(large_objects_left_out(whole, peer()));
            steps_.replace_steps(snapshot, plan_steps(whole, tables_to_mirror(whole, before.snapshots > 0),
                                                      arguments_.steps.value(), stepped));
        }
    }

    void enter_tables(const ImportPlan& whole) {
        std::set<std::string> known;
        std::ranges::transform(transfers(), std::inserter(known, known.end()), &store::Transfer::table_name);
        const bool is_mirror = arguments_.options.strategy == Strategy::mirror;
        std::vector<store::JobTable> tables;
        std::vector<store::Transfer> begun;
        for (const Target& target : whole.targets) {
            store::JobTable& table =
                tables.emplace_back(store::JobTable{transfer_for(target), target.plan.filter});
            begun.push_back(table.transfer);
            if (known.contains(target.plan.label)) {
                continue;
            }
            if (!is_mirror && can_tell_own_rows(target)) {
                table.written_by = "{}";
            } else if (is_mirror && arguments_.options.max_delete_percent < 100 &&
                       !is_known_to_be_empty(target)) {
                table.rows_before = count_rows_here(target);
            }
        }
        steps_.enter_tables(tables);
        history_.begin(std::move(begun));
        store::record_pull(history_.entry().to_json());
    }

    [[nodiscard]] std::set<std::string> tables_to_mirror(const ImportPlan& whole, bool is_repeated) const {
        std::set<std::string> own;
        for (const store::JobTable& table : steps_.tables()) {
            if (is_repeated && table.written_by) {
                own.insert(table.transfer.table_name);
            }
        }
        std::set<std::string> mirrored;
        for (const Target& target : whole.targets) {
            if ((arguments_.options.strategy == Strategy::mirror || own.contains(target.plan.label)) &&
                !is_known_to_be_empty(target)) {
                mirrored.insert(target.plan.label);
            }
        }
        return mirrored;
    }

    /// Sequences and extensions' rows come with a request for all tables, which here asks for none of their
    /// rows.
    void take_attachments(Attachments& attachments, wire::RowsRequest request,
                          const ImportPlan& whole) const {
        if (!peer().has_attachments()) {
            return;
        }
        request.attachments = attachments.request();
        for (wire::TableRequest& table : request.tables) {
            table.filter = wire::step_filter(table.filter, wire::Condition{.op = wire::Operator::any});
            table.comparison.reset();
        }
        const std::unique_ptr<RowFeed> feed = peer().rows(request, {});
        attachments.receive(*feed, whole);
        for (std::string batch; const wire::TableRequest& table : request.tables) {
            feed->start_table();
            if (feed->read_rows(batch, 0)) {
                throw Error{Reason::protocol_violation,
                            "rows of table \"{}\" arrived that were not asked for",
                            printable(table.name.name)};
            }
        }
        feed->end();
        attachments.move_sequences(whole);
    }

    void take_steps() {
        has_transfers_ = true;
        StepWorker worker{job_, peer(), chosen_};
        {
            const std::int64_t pending = in_job_transaction(job_, [&] { return steps_.counts().pending; });
            const FurtherWorkers others{
                job_, std::min<std::int64_t>(arguments_.steps.value().workers, pending) - 1};
            worker.take_steps();
            FurtherWorkers::wait();
        }
        while (in_job_transaction(job_, [&] { return steps_.take_up_put_off_steps(); })) {
            worker.take_steps();
        }
    }

    /// The import of a whole table has seen to that itself.
    void refresh_statistics_of_ranges() const {
        for (const store::JobTable& table : in_job_transaction(job_, [&] { return steps_.tables(); })) {
            if (!table.has_ranges) {
                continue;
            }
            in_job_transaction(job_, [&] {
                const std::string& name = table.transfer.table_name;
                const auto target =
                    pg::query_value<Oid>("SELECT $1::pg_catalog.regclass::pg_catalog.oid", name);
                if (pg::call(has_privs_of_role, GetUserId(), pg::owner_of(target))) {
                    refresh_statistics(name, table.transfer.counts.value());
                }
            });
        }
    }

    /// An attempt that has only this to do has not entered its transfers yet.
    void complete(bool is_all_there_is_to_do) {
        std::vector<store::JobTable> tables = steps_.tables();
        if (is_all_there_is_to_do) {
            for (store::JobTable& table : tables) {
                table.transfer.uuid = policy::new_uuid();
            }
            steps_.enter_tables(tables);
        }
        const std::vector<store::Transfer> result = transfers();
        history_.note_left_out(steps_.plan().left_out);
        history_.complete(result);
        store::complete_job(job_.uuid, result, false);
    }

    const SteppedJob& job_;
    const PullArguments& arguments_;
    net::Client& client_;
    store::PullHistory& history_;
    store::JobSteps steps_;
    std::optional<JobPeer> sender_;
    std::vector<ChosenTable> chosen_;
    std::vector<std::string> left_out_of_schema_;
    std::optional<SchemaSync> schema_;
    std::optional<JobTransaction> editing_;
    /// The job's tables have the transfers of this attempt.
    bool has_transfers_ = false;
};

} // namespace

void run_in_steps(const SteppedJob& job, net::Client& client, store::PullHistory& history,
                  store::AutonomousWriter& autonomous_writer) {
    SteppedAttempt attempt{job, client, history};
    try {
        attempt.run(autonomous_writer);
    } catch (Error& error) {
        explain_failure(error, store::committed_steps_stay);
        attempt.note_progress();
        attempt.explain(error);
        throw;
    }
}

void give_up_steps(const SteppedJob& job, net::Client& client) {
    release_snapshot(job, client, false);
}

} // namespace peersync::receive
