#include "receive/plain/server_feed.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/memory.hpp"
#include "pg/core/text_forms.hpp"
#include "receive/plain/group_sums.hpp"
#include "receive/plain/server_attachments.hpp"
#include "tables/schema/types.hpp"
#include "tables/values/record_writer.hpp"
#include "wire/plain/copy_rows.hpp"
#include "wire/stream/row_batch.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

/// Small enough for the processor's cache.
constexpr std::size_t batch_bytes = std::size_t{128} * 1024;

/// Returns a batch with each row as one JSON record. A value whose type may not exist here becomes a string.
std::string as_records(std::string& batch, const ServerQuery& query, int encoding) {
    const pg::Memory memory;
    const pg::UsingMemory scope{memory};
    const std::vector<wire::ColumnRequest>& columns = query.request().columns;
    std::vector<tables::ValueDecoder> decoders;
    decoders.reserve(columns.size());
    for (std::size_t i = 0; i < columns.size(); ++i) {
        const wire::ColumnDescription source =
            columns[i].is_binary ? query.column(i)
                                 : wire::ColumnDescription{.name = {}, .type = {}, .portable_type = "text"};
        decoders.emplace_back(source, tables::Form::binary,
                              pg::ColumnType{tables::portable_type_named(source.portable_type.value())},
                              encoding);
    }
    std::string records;
    for (wire::BatchReader reader{batch}; !reader.at_end();) {
        std::vector<tables::NamedValue> record;
        if (columns.empty()) {
            reader.next_value();
        }
        for (std::size_t i = 0; i < columns.size(); ++i) {
            const pg::BinaryEncoding binary{encoding};
            const std::optional<std::span<char>> bytes = reader.next_value();
            record.push_back(
                {columns[i].name, bytes ? decoders[i].as_sent(*bytes) : pg::Value{.type = TEXTOID}});
        }
        wire::append_value(records, tables::record_of(record));
    }
    return records;
}

/// LOCK takes no snapshot. It is not for materialized views and foreign tables.
std::string lock_sql(const std::vector<ServerListing>& listed) {
    std::vector<std::string> names;
    for (const ServerListing& table : listed) {
        if (table.is_lockable) {
            names.push_back(always_quoted(table.name));
        }
    }
    return names.empty() ? "" : fmt::format("LOCK TABLE {} IN ACCESS SHARE MODE;", joined(names));
}

class ServerFeed final : public RowFeed, QueriedSender {
public:
    ServerFeed(ServerLink& link, const ServerCatalog& catalog, const wire::RowsRequest& request,
               const std::optional<std::string>& snapshot)
        : link_{link} {
        std::vector<ServerListing> listed;
        for (const wire::TableRequest& table : request.tables) {
            listed.push_back(catalog.table_named(table.name));
        }
        ids_ = ids_text(listed);
        link.begin(snapshot, lock_sql(listed));
        for (ServerTable& table : describe_tables(link, catalog, listed)) {
            queries_.emplace_back(std::move(table), request.tables[queries_.size()]);
        }
        require_unchanged_tables();
        std::ranges::for_each(queries_, [&](const ServerQuery& query) { query.try_filter(link); });
        if (request.attachments) {
            attachments_.emplace(link, *request.attachments, queries_);
        }
    }

    wire::Attachment read_attachment() override { return attachments_.value().next(); }

    void want_large_objects(const std::string& /*route*/, const std::vector<std::int64_t>& objects) override {
        attachments_.value().want_large_objects(objects);
    }

    [[nodiscard]] std::optional<std::string> digest_of_own_large_object(Oid object) const override {
        return portable_digest_of_large_object(object);
    }

    std::optional<wire::Condition> start_table() override {
        query_ = &queries_.at(next_table_++);
        condition_ = "true";
        copy_.reset();
        has_copy_ended_ = false;
        return query_->request().filter;
    }

    QueriedSender* queried_sender() override { return this; }

    std::optional<Difference> compare(const Target& target, TargetLocks& locks) override {
        std::optional<DifferingRows> found = compare_group_sums(link_, *query_, target, locks);
        if (!found) {
            return std::nullopt;
        }
        condition_ = std::move(found->condition);
        return std::move(found->difference);
    }

    bool read_rows(std::string& batch, std::int64_t /*rows_so_far*/) override {
        batch.clear();
        if (!copy_) {
            link_.start_copy(query_->rows_sql(condition_));
            copy_.emplace(query_->request().columns.size());
        }
        while (batch.size() < batch_bytes && !has_copy_ended_) {
            const std::optional<std::string_view> message = link_.read_copy();
            has_copy_ended_ = !message;
            copy_->append_row(message.value_or(""), batch);
        }
        if (query_->request().page) {
            batch = as_records(batch, *query_, pg::prepare_encoding(link_.encoding()));
        }
        return !batch.empty();
    }

    void end() override {
        // The lock keeps nobody from attaching a partition.
        require_unchanged_tables();
        link_.commit();
    }

private:
    void require_unchanged_tables() {
        if (const std::vector<wire::Json> changed = link_.call("plain_changed_tables", {ids_});
            !changed.empty()) {
            throw Error{Reason::schema_changed,
                        R"(table "{}" of "{}" has changed since the snapshot was taken)",
                        printable(changed.front()["name"].string()), link_.name()}
                .with_detail("It has been replaced, truncated or rewritten, or has other partitions.")
                .with_hint("Pull again.");
        }
    }

    ServerLink& link_;
    std::string ids_;
    std::vector<ServerQuery> queries_;
    std::optional<ServerAttachments> attachments_;
    std::size_t next_table_ = 0;
    // These four are about the table that has started.
    const ServerQuery* query_ = nullptr;
    std::string condition_;
    std::optional<wire::CopyParser> copy_;
    bool has_copy_ended_ = false;
};

} // namespace

std::unique_ptr<RowFeed> open_server_feed(ServerLink& link, const ServerCatalog& catalog,
                                          const wire::RowsRequest& request,
                                          const std::optional<std::string>& snapshot) {
    return std::make_unique<ServerFeed>(link, catalog, request, snapshot);
}

} // namespace peersync::receive
