#include "receive/steps/step_import.hpp"

#include "pg/catalog/names.hpp"
#include "receive/importer.hpp"
#include "receive/match/surplus.hpp"
#include "receive/preparation.hpp"
#include "receive/staging/save_rejections.hpp"
#include "receive/steps/own_rows.hpp"
#include "receive/steps/spooled_feed.hpp"
#include "store/history/progress.hpp"
#include "wire/stream/step_messages.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

std::vector<ChosenTable> tables_of(const store::Step& step, const std::vector<ChosenTable>& chosen) {
    std::vector<ChosenTable> tables;
    std::ranges::copy_if(chosen, std::back_inserter(tables), [&](const ChosenTable& table) {
        return std::ranges::count(step.tables, pg::quoted(table.target)) > 0;
    });
    if (tables.size() != step.tables.size()) {
        throw Error{Reason::schema_changed, "the sender's tables changed during the job"}.with_hint(
            "The job plans anew at its next attempt.");
    }
    return tables;
}

class StepImport : pg::NonCopyable {
public:
    StepImport(const SteppedJob& job, const store::Step& step, const std::vector<ChosenTable>& chosen,
               Peer& peer)
        : job_{job}, step_{step}, peer_{peer}, steps_{job.uuid}, tables_{tables_of(step, chosen)},
          is_repeated_{steps_.plan().snapshots > 1}, options_{job.arguments.options}, locks_{target_names(
                                                                                                 tables_),
                                                                                             options_},
          attachments_{job.connection.id, job.arguments, left_out_}, entry_{job.connection} {
        entry_.uuid = job.pull_uuid;
    }

    void run() {
        locks_.lock_definitions();
        read_records();
        std::vector<TablePlan> plans =
            plan_tables(tables_, locks_, peer_, job_.connection.name, job_.arguments, attachments_);
        mirrors_own_rows_ = is_repeated_ && options_.strategy != Strategy::mirror &&
                            std::ranges::all_of(plans, [&](const TablePlan& plan) { return is_own(plan); });
        choose_strategy();
        if (step_.kind == store::StepKind::prune && options_.strategy != Strategy::mirror) {
            return;
        }
        std::ranges::for_each(plans, [&](TablePlan& plan) { narrow(plan); });
        const ImportPlan plan{std::move(plans), options_, pg::Sees::latest};
        std::ranges::transform(plan.targets, std::back_inserter(entry_.transfers), transfer_for);
        const store::Progress progress{entry_};
        record(fetch_and_write(plan));
    }

private:
    void read_records() {
        for (store::JobTable& table : steps_.tables(step_.tables)) {
            const std::string name = table.transfer.table_name;
            records_.insert_or_assign(name, std::move(table));
        }
    }

    [[nodiscard]] bool is_own(const TablePlan& plan) const {
        return has_only_own_rows(plan.target, records_.at(plan.label), step_.range);
    }

    void choose_strategy() {
        if (mirrors_own_rows_ || options_.strategy == Strategy::mirror) {
            options_.strategy = step_.kind == store::StepKind::fill ? Strategy::overwrite : Strategy::mirror;
        }
        options_.max_delete_percent = 100;
    }

    void narrow(TablePlan& plan) const {
        const std::optional<wire::Condition>& filter = records_.at(plan.label).filter;
        plan.range = step_.range;
        plan.filter =
            filter || plan.range ? std::optional{wire::step_filter(filter, plan.range)} : std::nullopt;
        if (mirrors_own_rows_) {
            plan.version.reset();
        }
    }

    /// Rows that the job has fetched before are compared, however few they are.
    [[nodiscard]] Method method_for(const ImportPlan& plan) const {
        if (std::ranges::all_of(plan.targets, has_nothing_to_match)) {
            return Method::full;
        }
        const bool has_fetched =
            is_repeated_ || step_.kind == store::StepKind::prune || step_.kind == store::StepKind::mend;
        return has_fetched && job_.arguments.method == Method::automatic ? Method::delta
                                                                         : job_.arguments.method;
    }

    std::vector<ImportedTable> fetch_and_write(const ImportPlan& plan) {
        wire::RowsRequest request = rows_request(plan, tables_, peer_, wire::Follow::none, method_for(plan));
        if (peer_.has_attachments() &&
            std::ranges::any_of(plan.targets, refers_to_large_objects, &Target::plan)) {
            request.attachments.emplace();
        }
        // A comparison needs the table locked. A worker that is alone does better to write while it fetches.
        const bool fetches_first = job_.arguments.steps.value().workers > 1 && request.tables.size() == 1 &&
                                   !request.tables.front().comparison && !request.attachments;
        std::int64_t bytes_before = peer_.bytes_transferred();
        std::unique_ptr<RowFeed> feed;
        if (fetches_first) {
            feed = std::make_unique<SpooledFeed>(*peer_.rows(request, {}), request.tables.front());
        }
        take_turn(plan, request.attachments.has_value());
        if (!fetches_first) {
            feed = peer_.rows(request, {});
        }
        if (request.attachments) {
            attachments_.receive(*feed, plan);
        }
        const auto count_bytes = [&](std::size_t table) {
            entry_.transfers[table].bytes =
                peer_.bytes_transferred() - std::exchange(bytes_before, peer_.bytes_transferred());
        };
        return import_rows(plan, locks_,
                           {*feed, peer_.encoding(), request.tables, count_bytes, job_.connection.id});
    }

    void take_turn(const ImportPlan& plan, bool has_large_objects) {
        store::Progress::turn_to(0, store::Phase::waiting);
        steps_.wait_for_turn(step_);
        if (has_large_objects) {
            steps_.wait_for_large_objects();
        }
        locks_.lock_writers_out();
        read_records();
        for (const Target& target : plan.targets) {
            if (mirrors_own_rows_ && !is_own(target.plan)) {
                throw Error{Reason::concurrent_change, "table \"{}\" was written to as a step began",
                            target.plan.label}
                    .with_hint("The job goes on at its next attempt.");
            }
        }
    }

    void record(const std::vector<ImportedTable>& imported) {
        if (step_.kind == store::StepKind::mend) {
            steps_.start_over(step_.tables);
        }
        for (std::size_t i = 0; i < imported.size(); ++i) {
            store::Transfer& transfer = entry_.transfers[i];
            const store::JobTable& table = records_.at(transfer.table_name);
            store::RowCounts& counts = transfer.counts.emplace(imported[i].counts);
            // The engine judges each import alone, which would let a job empty a table in small steps.
            if (counts.deleted > 0 && table.rows_before) {
                limit_deletes(transfer.table_name, table.transfer.counts.value().deleted + counts.deleted,
                              job_.arguments.options.max_delete_percent, [&] { return *table.rows_before; });
            }
            if (step_.kind == store::StepKind::prune) {
                // The step that filled this range has counted its rows, and kept those that it rejected.
                counts.failed = 0;
            } else {
                transfer.records = counts.created + counts.updated + counts.skipped + counts.failed;
                keep_rejected_rows(*imported[i].rows, table.transfer.uuid);
            }
            steps_.add_to_table(transfer);
        }
        steps_.add_left_out(left_out_);
    }

    const SteppedJob& job_;
    const store::Step& step_;
    Peer& peer_;
    store::JobSteps steps_;
    std::vector<ChosenTable> tables_;
    /// Steps of the job have read an earlier snapshot.
    bool is_repeated_;
    bool mirrors_own_rows_ = false;
    ImportOptions options_;
    TargetLocks locks_;
    std::vector<std::string> left_out_;
    Attachments attachments_;
    store::PullEntry entry_;
    std::map<std::string, store::JobTable> records_;
};

} // namespace

void import_step(const SteppedJob& job, const store::Step& step, const std::vector<ChosenTable>& chosen,
                 Peer& peer) {
    StepImport{job, step, chosen, peer}.run();
}

} // namespace peersync::receive
