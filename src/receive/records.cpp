#include "receive/records.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/names.hpp"
#include "receive/importer.hpp"
#include "receive/staging/save_rejections.hpp"
#include "tables/schema/keys.hpp"
#include "tables/schema/listing.hpp"
#include "tables/values/record_reader.hpp"
#include "wire/stream/row_batch.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

constexpr std::size_t batch_bytes = std::size_t{256} * 1024;

/// The records, and the column that each of their keys means.
class Records : pg::NonCopyable {
public:
    Records(const pg::Value& json, const tables::ListedTable& table)
        : all_{json}, table_{table}, columns_{
                                         tables::columns_of(pg::OpenRelation{table.id, AccessShareLock})} {
        if (!all_.is_array() && !all_.is_object()) {
            throw Error{Reason::invalid_record, "records must be a JSON object or an array of them"}
                .with_hint(R"(An example: '[{{"id": 1, "name": "Ada"}}]'.)");
        }
        const pg::Memory scratch;
        const pg::UsingMemory scope{scratch};
        for (std::size_t i = 0; i < size(); ++i) {
            pg::check_for_interrupts();
            learn_keys(i);
            scratch.reset();
        }
    }

    [[nodiscard]] std::size_t size() const { return all_.is_array() ? all_.size() : 1; }
    [[nodiscard]] pg::JsonbNode at(std::size_t index) const {
        return all_.is_array() ? all_.element(index) : all_;
    }
    [[nodiscard]] const std::string& column_of(const std::string& key) const {
        return column_by_key_.at(key);
    }

    /// As a sender would describe them. The key is always there, so that a record without one is a new row.
    [[nodiscard]] wire::TableDescription description(bool with_key) const {
        std::set<std::string> present;
        for (const auto& [key, column] : column_by_key_) {
            present.insert(column);
        }
        const std::vector<tables::Key> keys = tables::keys_of(pg::OpenRelation{table_.id, NoLock});
        if (with_key && !keys.empty()) {
            std::ranges::copy(tables::names_of(keys.front().columns), std::inserter(present, present.end()));
        }
        wire::TableDescription description{.name = table_.name};
        for (const tables::Column& column : columns_) {
            if (present.contains(column.name)) {
                description.columns.push_back({.name = column.name, .type = "text"});
            }
        }
        return description;
    }

private:
    void learn_keys(std::size_t index) {
        if (!at(index).is_object()) {
            throw Error{Reason::invalid_record, "record {} is not a JSON object", index + 1}.with_hint(
                "Each record has the table's columns as its keys.");
        }
        std::set<std::string_view> seen;
        for (const auto& [key, value] : at(index).members()) {
            const auto [known, is_new] = column_by_key_.try_emplace(key);
            if (is_new) {
                known->second = column_meant_by(key, index);
            }
            if (!seen.insert(known->second).second) {
                throw Error{Reason::invalid_record, "record {} has two keys for column \"{}\"", index + 1,
                            known->second}
                    .with_hint("Remove one of them.");
            }
        }
    }

    [[nodiscard]] std::string column_meant_by(const std::string& key, std::size_t index) const {
        const std::vector<std::string> names = tables::names_of(columns_);
        if (std::optional<std::string> column = column_meant(key, names)) {
            return *column;
        }
        throw Error{Reason::missing_column, R"(record {} has the key "{}", which is no column of table "{}")",
                    index + 1, printable(key), pg::quoted(table_.name)}
            .with_hint("Its columns are: {}.", printable(pg::quoted_list(names)));
    }

    pg::JsonbNode all_;
    const tables::ListedTable& table_;
    std::vector<tables::Column> columns_;
    std::map<std::string, std::string> column_by_key_;
};

class RecordFeed final : public RowFeed {
public:
    RecordFeed(const Records& records, const TablePlan& plan) : records_{records}, plan_{plan} {}

    std::optional<wire::Condition> start_table() override { return std::nullopt; }

    bool read_rows(std::string& batch, std::int64_t rows_so_far) override {
        const pg::Memory scratch;
        const pg::UsingMemory scope{scratch};
        batch.clear();
        for (auto i = static_cast<std::size_t>(rows_so_far);
             i < records_.size() && batch.size() < batch_bytes; ++i) {
            append_record(batch, i);
        }
        return !batch.empty();
    }

    void end() override {}

private:
    void append_record(std::string& batch, std::size_t index) const {
        std::string marks(plan_.columns.size(), IncomingRow::absent_mark);
        std::vector<std::optional<std::string>> values(plan_.columns.size());
        for (const auto& [key, value] : records_.at(index).members()) {
            if (const std::optional<std::size_t> position = plan_.position_of(records_.column_of(key))) {
                marks[*position] = '+';
                try {
                    values[*position] = tables::input_text(value, plan_.columns[*position].target.type.type);
                } catch (Error& error) {
                    error.add_detail(
                        fmt::format("It concerns key \"{}\" of record {}.", printable(key), index + 1));
                    throw;
                }
            }
        }
        wire::append_value(batch, marks);
        for (const std::optional<std::string>& value : values) {
            value ? wire::append_value(batch, *value) : wire::append_null(batch);
        }
    }

    const Records& records_;
    const TablePlan& plan_;
};

store::Transfer apply_records(const tables::ListedTable& table, const ImportArguments& arguments,
                              TargetLocks& locks, pg::Sees sees) {
    const Records records{arguments.records, table};
    const std::vector<std::string>& match_on = arguments.match_on;
    TablePlan plan =
        plan_table(records.description(match_on.empty()), table.id,
                   {.sender = "the records", .match_on = match_on, .form_of = [](const auto& /*column*/) {
                        return tables::Form::written;
                    }});
    plan.is_of_records = true;
    const ImportPlan import{{std::move(plan)}, arguments.options, sees};
    RecordFeed feed{records, import.targets.front().plan};
    const std::vector<ImportedTable> imported = import_rows(import, locks, {feed, "UTF8"});

    store::Transfer transfer{import.targets.front().plan.label};
    transfer.counts = imported.front().counts;
    keep_rejected_rows(*imported.front().rows, transfer.uuid,
                       [&](std::int64_t ordinal) { return records.at(ordinal).json(); });
    return transfer;
}

} // namespace

store::Transfer import_records(const ImportArguments& arguments) {
    try {
        const pg::LocalSettings settings;
        settings.set("lock_timeout", pg::lock_timeout_of_pulls());
        const pg::Sees sees = snapshot_for(arguments.options);
        return pg::in_subtransaction([&] {
            tables::ListedTable table = tables::find_local_table(arguments.table);
            TargetLocks locks{{table.name}, arguments.options};
            locks.lock_writers_out_unless_vacuumed();
            table.id = locks.table_named(table.name);
            return apply_records(table, arguments, locks, sees);
        });
    } catch (Error& error) {
        explain_failure(error);
        throw;
    }
}

} // namespace peersync::receive
