#include "receive/staging/table_import.hpp"

#include "store/history/progress.hpp"

#include <algorithm>

namespace peersync::receive {

TableImport::TableImport(TablePlan table_plan, const ImportOptions& import_options)
    : plan{std::move(table_plan)}, options{import_options}, rights{plan, options}, rejections{
                                                                                       plan,
                                                                                       options.on_error} {}

bool TableImport::has_part(Oid part) const {
    return std::ranges::find(plan.parts, part) != plan.parts.end();
}

void TableImport::reject(std::int64_t ordinal, Error error) {
    if (rejections.skips_bad_rows()) {
        return rejections.reject(ordinal, {}, std::move(error));
    }
    pg::Cursor found{{.sql = "SELECT * FROM incoming WHERE c0 = $1",
                      .parameters = {pg::to_value(ordinal)},
                      .stores = {{"incoming", &rows_as_sent()}}}};
    rejections.reject(ordinal, name_row(plan, IncomingRow{found.next().value()}), std::move(error));
}

void TableImport::reject_all(pg::Cursor& ordinals,
                             const std::function<Error(const pg::RowView&)>& error_for) {
    const pg::Memory scratch;
    while (const auto row = ordinals.next()) {
        scratch.reset();
        const pg::UsingMemory scope{scratch};
        reject(DatumGetInt64(row->values[0]), error_for(*row));
    }
}

void TableImport::patch(const Positions& positions, pg::RowStore& changes) {
    auto patched = std::make_unique<pg::RowStore>(incoming_types(plan));
    rows->rewind();
    changes.rewind();
    std::optional<pg::RowView> change = changes.next();
    while (const auto row = rows->next()) {
        const bool is_changed = change && DatumGetInt64(change->values[0]) == IncomingRow{*row}.ordinal();
        for (std::size_t i = 0; is_changed && i < positions.size(); ++i) {
            row->copy(IncomingRow::first_value + positions[i], *change, 1 + i);
        }
        patched->add(*row);
        if (is_changed) {
            change = changes.next();
        }
    }
    if (!unpatched) {
        unpatched = std::move(rows);
    }
    rows = std::move(patched);
    patched_columns.insert(positions.begin(), positions.end());
}

void TableImport::drop_waiting_rows() {
    rows.reset();
    matches.reset();
    surplus.reset();
    differing.reset();
}

MatchedRows::MatchedRows(TableImport& table) : table_{table} {
    table.rows->rewind();
    table.matches->rewind();
    match_ = table.matches->next();
}

bool MatchedRows::next() {
    constexpr std::int64_t rows_between_reports = 256;
    do {
        const std::optional<pg::RowView> next_row = table_.rows->next();
        if (!next_row) {
            return false;
        }
        row_ = *next_row;
    } while (table_.rejections.contains(row().ordinal()));
    if (row().ordinal() % rows_between_reports == 0) {
        store::Progress::reach(row().ordinal());
    }
    while (match_ && DatumGetInt64(match_->values[0]) < row().ordinal()) {
        match_ = table_.matches->next();
    }
    return true;
}

std::optional<pg::RowAddress> MatchedRows::address() const {
    const bool is_here = match_ && DatumGetInt64(match_->values[0]) == row().ordinal();
    return is_here ? std::optional{pg::RowAddress::in(*match_, 1)} : std::nullopt;
}

} // namespace peersync::receive
