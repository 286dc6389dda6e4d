#include "receive/match/comparisons.hpp"

#include "receive/match/local_digests.hpp"
#include "store/history/progress.hpp"
#include "wire/stream/rounds.hpp"

namespace peersync::receive {

struct Comparisons::Table {
    Table(const Target& compared, Filter in_force) : target{compared}, filter{std::move(in_force)} {}

    /// Returns nothing unless each of the digests is that of a row here.
    std::optional<Difference> difference_without(tables::Digests& only_here) {
        Difference found{.unchanged = ours->summary().rows() - only_here.size(),
                         .senders_rows = senders_rows};
        if (needs_differing_rows(target)) {
            found.only_here = ours->locate(only_here);
        }
        const bool holds = found.unchanged >= 0 && (found.only_here || !needs_differing_rows(target));
        return holds ? std::optional{std::move(found)} : std::nullopt;
    }

    const Target& target;
    Filter filter;
    std::unique_ptr<LocalDigests> ours;
    /// It was digested while autovacuum was being spared.
    bool is_open_to_writers = false;
    std::int64_t senders_rows = 0;
    /// How many digests differ, if a sketch can pay.
    std::optional<std::int64_t> estimate;
    /// It stays unset if all rows are to be sent.
    std::optional<Difference> difference;
    tables::Digests only_there;
};

Comparisons::Comparisons(const ImportPlan& plan, const RowSource& source, TargetLocks& locks)
    : plan_{plan}, source_{source}, sender_{source.feed.counterpart()}, locks_{locks} {}

Comparisons::~Comparisons() = default;

Scope Comparisons::start_table(const Target& target) {
    if (source_.requests.empty() || !source_.requests[target.position].comparison) {
        return {source_.feed.start_table()};
    }
    Scope scope;
    if (QueriedSender* const queried = source_.feed.queried_sender()) {
        scope.filter = source_.feed.start_table();
        scope.difference = queried->compare(target, locks_);
    } else if (!source_.requests[target.position].comparison.value().round) {
        scope.filter = source_.feed.start_table();
        scope.difference = compare_by_posted_sketch(target, scope.filter);
    } else {
        if (tables_.empty()) {
            run_round(wire::round_from(source_.requests, target.position));
        }
        const std::unique_ptr<Table> table = std::move(tables_.extract(target.position).mapped());
        source_.feed.start_table();
        const bool sends_difference = sender_->verdict().has_value();
        scope = {table->filter, sends_difference ? std::move(table->difference) : std::nullopt};
        if (sends_difference && !scope.difference) {
            throw Error{Reason::protocol_violation,
                        "the sender sends a part of table \"{}\", but was asked for all", target.plan.label};
        }
    }
    store::Progress::expect(target.position, std::nullopt);
    return scope;
}

void Comparisons::run_round(const std::vector<std::size_t>& round) {
    std::vector<Filter> filters(round.size());
    std::ranges::transform(round, filters.begin(),
                           [&](std::size_t table) { return sender_->announcement(source_.requests[table]); });

    // The sender's summaries wait in its buffer, so all tables here are digested before any is asked for.
    for (std::size_t i = 0; i < round.size(); ++i) {
        tables_[round[i]] = digest(plan_.targets[round[i]], filters[i]);
    }
    wire::Estimates estimates;
    for (const std::size_t position : round) {
        Table& table = *tables_.at(position);
        estimate(table, sender_->summary_in_round());
        estimates.differences.push_back(table.estimate);
    }
    sender_->answer(estimates.to_json());

    for (const std::size_t position : round) {
        decode_sketches(*tables_.at(position));
    }
    if (std::ranges::any_of(estimates.differences,
                            [](const auto& digests) { return digests.value_or(0) > 0; })) {
        post_wishes(round);
    }
}

std::unique_ptr<Comparisons::Table> Comparisons::digest(const Target& target, const Filter& filter) {
    auto table = std::make_unique<Table>(target, filter);
    table->ours = std::make_unique<LocalDigests>(target, filter, source_.requests[target.position],
                                                 source_.encoding, source_.connection_id);
    table->is_open_to_writers = locks_.are_writers_still_to_be_locked_out();
    return table;
}

void Comparisons::estimate(Table& table, const wire::Summary& theirs) {
    if (table.is_open_to_writers && needs_differing_rows(table.target) &&
        table.ours->summary().estimate_difference(theirs) != 0) {
        locks_.lock_writers_out();
        // The old digests go back into the cache first, where the new ones start from.
        table.ours.reset();
        table.ours = std::move(digest(table.target, table.filter)->ours);
    }
    const wire::Summary& ours = table.ours->summary();
    const std::int64_t digests = ours.estimate_difference(theirs);
    table.senders_rows = theirs.rows();
    if (wire::is_worth_a_sketch(digests, std::min(ours.rows(), theirs.rows()))) {
        table.estimate = digests;
    }
}

void Comparisons::decode_sketches(Table& table) {
    tables::Digests only_here;
    bool is_decoded = table.estimate.has_value();
    if (const std::int64_t digests = table.estimate.value_or(0); digests > 0) {
        store::Progress::turn_to(table.target.position, store::Phase::comparing);
        const auto shape = wire::SketchShape::for_difference(digests);
        for (std::size_t slice = 0; slice < shape.slices; ++slice) {
            // The sender makes its sketch meanwhile, and sends it whether or not it is still of use.
            std::optional<wire::Sketch> ours = is_decoded ? table.ours->sketch(shape, slice) : std::nullopt;
            std::optional<wire::Sketch> theirs = sender_->sketch(shape.width);
            std::optional<wire::Difference> difference;
            if (ours && theirs) {
                ours->remove(*std::exchange(theirs, std::nullopt));
                difference = std::move(*ours).decode();
            }
            is_decoded = difference.has_value();
            if (difference) {
                only_here.add_all(difference->only_added);
                table.only_there.add_all(difference->only_removed);
            }
        }
    }
    table.difference = is_decoded ? table.difference_without(only_here) : std::nullopt;
    table.ours.reset();
}

void Comparisons::post_wishes(const std::vector<std::size_t>& round) {
    wire::Wishes piece;
    std::size_t digests_in_piece = 0;
    for (std::size_t place = 0; place < round.size(); ++place) {
        Table& table = *tables_.at(round[place]);
        if (!table.difference) {
            piece.wishes.push_back({place, std::nullopt});
            continue;
        }
        table.only_there.for_each([&](const wire::Digest& digest) {
            if (digests_in_piece++ == wire::Wishes::max_digests) {
                piece.is_last = false;
                sender_->answer(std::exchange(piece, {}).to_json());
                digests_in_piece = 1;
            }
            if (piece.wishes.empty() || piece.wishes.back().table != place) {
                piece.wishes.push_back({place, std::vector<wire::Digest>{}});
            }
            piece.wishes.back().digests.value().push_back(digest);
        });
    }
    sender_->answer(piece.to_json());
}

/// Compares with a sender of release 0.1.0, which decodes the difference itself.
std::optional<Difference> Comparisons::compare_by_posted_sketch(const Target& target, const Filter& filter) {
    const std::unique_ptr<Table> table = digest(target, filter);
    estimate(*table, sender_->summary());
    wire::SketchMessage message{.is_same = table->estimate == 0};
    if (const std::int64_t digests = table->estimate.value_or(0);
        digests > 0 && digests <= wire::Sketch::max_posted_difference) {
        message.sketch =
            table->ours->sketch({.width = wire::Sketch::width_for_posting(digests), .slices = 1}, 0);
    }
    sender_->post(message);
    const wire::Verdict verdict = sender_->verdict();
    if (!verdict) {
        return std::nullopt;
    }
    tables::Digests only_here;
    only_here.add_all(*verdict);
    std::optional<Difference> difference = table->difference_without(only_here);
    if (!difference || !table->ours->has_all(only_here)) {
        throw Error{Reason::protocol_violation, "the sender names rows of table \"{}\" that are not here",
                    target.plan.label}
            .with_hint("Pull again, with method => 'full' if this repeats.");
    }
    return difference;
}

} // namespace peersync::receive
