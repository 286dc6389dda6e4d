#include "send/download/delta.hpp"

#include "pg/catalog/privileges.hpp"
#include "pg/sql/storage.hpp"
#include "store/history/progress.hpp"
#include "tables/digests/table_digests.hpp"
#include "wire/stream/rounds.hpp"

namespace peersync::send {
namespace {

/// About as long as a batch of rows takes.
constexpr std::int64_t rows_between_checks = 100'000;
constexpr unsigned rows_between_keep_alives = 64;

tables::DigestQuery query_for(const RequestedTable& table, const Comparisons::Context& context,
                              tables::TableExport& rows) {
    std::vector<std::string> columns(table.request.columns.size());
    std::ranges::transform(table.request.columns, columns.begin(), &wire::ColumnRequest::name);
    const Oid id = table.source.table;
    return {.source = table.source,
            .filter = table.request.filter,
            .columns = std::move(columns),
            .request = table.request,
            .encoding = context.request.encoding,
            .digest_of =
                [&rows, receiver = context.receiver, count = 0U](const pg::RowView& row) mutable {
                    if (++count % rows_between_keep_alives == 0) {
                        receiver->keep_alive();
                    }
                    return rows.digest_of(row);
                },
            .has_addresses = pg::is_plain(id) && pg::has_privilege(GetUserId(), id, pg::Privilege::select),
            .connection_id = context.connection_id};
}

} // namespace

struct Comparisons::Table {
    Table(const RequestedTable& table, const Context& context)
        : rows{table.source, table.request, context.request.encoding}, digests{
                                                                           query_for(table, context, rows)} {}

    tables::TableExport rows;
    tables::TableDigests digests;
    tables::Digests wanted;
    bool sends_all = false;
};

Comparisons::Comparisons(Context context) : context_{std::move(context)} {}

Comparisons::~Comparisons() = default;

void Comparisons::approach(std::size_t table) {
    const std::optional<wire::ComparisonRequest>& comparison = context_.request.tables[table].comparison;
    if (!comparison || !comparison->round || tables_.contains(table)) {
        return;
    }
    const std::vector<std::size_t> round = wire::round_from(context_.request.tables, table);
    wire::RowStreamWriter& stream = context_.receiver->stream();
    // Told of the filters at once, the receiver digests its rows while the sender digests its own.
    for (const std::size_t position : round) {
        stream.start_table(context_.request.tables[position]);
    }
    stream.flush();
    for (const std::size_t position : round) {
        stream.write_summary(digest(position).digests.summary());
    }
    const auto estimates = wire::Estimates::from_json(
        context_.receiver->answer_to([&](const std::string& route) { stream.ask(route); }), round.size());

    bool has_sketched = false;
    for (std::size_t i = 0; i < round.size(); ++i) {
        Table& compared = *tables_.at(round[i]);
        compared.sends_all = !estimates.differences[i];
        if (const std::int64_t difference = estimates.differences[i].value_or(0); difference > 0) {
            send_sketches(compared, difference);
            has_sketched = true;
        }
    }
    if (has_sketched) {
        take_wishes(round);
    }
}

std::int64_t Comparisons::narrow(std::size_t table, tables::TableExport& rows) {
    store::Progress::turn_to(table, store::Phase::comparing);
    std::vector<wire::Digest> only_there;
    if (!tables_.contains(table)) {
        context_.receiver->stream().flush();
        only_there = decode_posted_sketch(digest(table));
    }
    const std::unique_ptr<Table> compared = std::move(tables_.extract(table).mapped());
    std::unique_ptr<pg::RowStore> wanted =
        compared->sends_all ? nullptr : compared->digests.collect(compared->wanted);
    context_.recheck();
    context_.receiver->stream().write_verdict(wanted ? wire::Verdict{std::move(only_there)} : std::nullopt);
    if (!wanted) {
        return compared->digests.summary().rows();
    }
    rows.start_with(std::move(wanted));
    return compared->wanted.size();
}

Comparisons::Table& Comparisons::digest(std::size_t table) {
    store::Progress::turn_to(table, store::Phase::comparing);
    const RequestedTable& requested = context_.reading.tables()[table];
    Table& compared = *(tables_[table] = std::make_unique<Table>(requested, context_));
    std::int64_t checked = 0;
    compared.digests.read([&](std::int64_t rows) {
        store::Progress::reach(rows);
        context_.receiver->keep_alive();
        if (rows / rows_between_checks != checked) {
            checked = rows / rows_between_checks;
            context_.recheck();
        }
    });
    context_.check_planned(requested);
    context_.recheck();
    return compared;
}

void Comparisons::send_sketches(Table& table, std::int64_t difference) const {
    if (!wire::is_worth_a_sketch(difference, table.digests.summary().rows())) {
        throw Error{Reason::protocol_violation,
                    "the receiver asks for a sketch that is larger than the table"};
    }
    const auto shape = wire::SketchShape::for_difference(difference);
    for (std::size_t slice = 0; slice < shape.slices; ++slice) {
        const std::optional<wire::Sketch> sketch = table.digests.sketch(shape, slice);
        context_.recheck();
        context_.receiver->stream().write_sketch(sketch);
        context_.receiver->keep_alive();
    }
}

void Comparisons::take_wishes(const std::vector<std::size_t>& round) {
    for (bool is_last = false; !is_last;) {
        const auto piece =
            wire::Wishes::from_json(context_.receiver->answer_to([&](const std::string& route) {
                context_.receiver->stream().ask(route);
            }),
                                    round.size());
        for (const auto& [place, digests] : piece.wishes) {
            Table& table = *tables_.at(round[place]);
            if (!digests) {
                table.sends_all = true;
                continue;
            }
            table.wanted.add_all(*digests);
            if (table.wanted.size() > table.digests.summary().rows()) {
                throw Error{Reason::protocol_violation, "the receiver asks for more rows than a table has"};
            }
        }
        is_last = piece.is_last;
    }
}

/// Compares with a receiver of release 0.1.0. Returns the digests that only the receiver has.
std::vector<wire::Digest> Comparisons::decode_posted_sketch(Table& table) const {
    auto answer = wire::SketchMessage::from_json(context_.receiver->answer_to([&](const std::string& route) {
        context_.receiver->stream().write_summary({table.digests.summary(), route});
    }));
    if (answer.is_same) {
        return {};
    }
    std::optional<wire::Difference> difference;
    if (answer.sketch) {
        if (const auto ours = table.digests.sketch({.width = answer.sketch->width(), .slices = 1}, 0)) {
            answer.sketch->remove(*ours);
            difference = std::move(*answer.sketch).decode();
        }
    }
    if (!difference) {
        table.sends_all = true;
        return {};
    }
    table.wanted.add_all(difference->only_removed);
    return std::move(difference->only_added);
}

} // namespace peersync::send
