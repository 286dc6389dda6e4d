#include "receive/phoenix/peer.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/relation.hpp"
#include "pg/core/guard.hpp"
#include "receive/phoenix/reading.hpp"
#include "tables/schema/columns.hpp"
#include "wire/phoenix/messages.hpp"
#include "wire/phoenix/values.hpp"
#include "wire/stream/row_batch.hpp"

#include <algorithm>
#include <map>
#include <set>
#include <unordered_map>

namespace peersync::receive {
namespace {

namespace phoenix = wire::phoenix;
using Descriptions = std::map<policy::TableName, wire::TableDescription>;

/// A page is as long as the sender likes, so it is handed on in batches of about this size.
constexpr std::size_t batch_bytes = std::size_t{256} * 1024;

/// Returns the values of a record in the order of the request's columns.
std::vector<wire::JsonText> values_of(const wire::JsonText& record, const wire::TableRequest& table) {
    const auto listed = record.members();
    const std::unordered_map<std::string_view, wire::JsonText> members{listed.begin(), listed.end()};
    std::vector<wire::JsonText> values;
    for (const wire::ColumnRequest& column : table.columns) {
        const auto member = members.find(column.name);
        if (member == members.end()) {
            throw Error{Reason::schema_changed, R"(a row of table "{}" came without column "{}")",
                        printable(table.name.name), printable(column.name)}
                .with_hint("Pull again.");
        }
        values.push_back(member->second);
    }
    return values;
}

void append_row(std::string& batch, const wire::JsonText& record, const wire::TableRequest& table) {
    const std::vector<wire::JsonText> values = values_of(record, table);
    for (std::size_t i = 0; i < values.size(); ++i) {
        try {
            const auto text = phoenix::input_text(values[i], phoenix::bare_type(table.columns[i].type));
            text ? wire::append_value(batch, *text) : wire::append_null(batch);
        } catch (Error& error) {
            error.add_detail(fmt::format(R"(It is in column "{}" of table "{}".)",
                                         printable(table.columns[i].name), printable(table.name.name)));
            throw;
        }
    }
    if (values.empty()) {
        wire::append_null(batch);
    }
}

void append_record(std::string& batch, const wire::JsonText& record, const wire::TableRequest& table) {
    const std::vector<wire::JsonText> values = values_of(record, table);
    std::vector<std::string> members;
    for (std::size_t i = 0; i < values.size(); ++i) {
        members.push_back(wire::Json{table.columns[i].name}.dump() + ':' +
                          phoenix::plain_json(values[i], phoenix::bare_type(table.columns[i].type)));
    }
    wire::append_value(batch, '{' + joined(members, ",") + '}');
}

/// Returns the names of the columns that can be written in the table of this name here, if there is one.
std::vector<std::string> columns_here(const policy::TableName& name) {
    std::vector<std::string> names;
    if (const Oid table = pg::table_with_name(name); table != InvalidOid) {
        for (const tables::Column& column : tables::columns_of(pg::OpenRelation{table, AccessShareLock})) {
            if (!column.is_generated) {
                names.push_back(column.name);
            }
        }
    }
    return names;
}

class PhoenixFeed final : public RowFeed {
public:
    PhoenixFeed(PhoenixClient& client, const Descriptions& described, wire::RowsRequest request)
        : request_{std::move(request)} {
        // Every table is set up now, so that a filter which cannot be sent is refused before any row is read.
        for (const wire::TableRequest& table : request_.tables) {
            readings_.emplace_back(client, described.at(table.name), table, request_.strategy);
        }
    }

    std::optional<wire::Condition> start_table() override { return request_.tables.at(started_++).filter; }

    bool read_rows(std::string& batch, std::int64_t /*rows_so_far*/) override {
        const wire::TableRequest& table = request_.tables.at(started_ - 1);
        batch.clear();
        while (!page_ || taken_ == page_->records.size()) {
            page_ = readings_.at(started_ - 1).next_page();
            taken_ = 0;
            if (!page_) {
                return false;
            }
        }
        while (taken_ < page_->records.size() && batch.size() < batch_bytes) {
            pg::check_for_interrupts();
            const wire::JsonText& record = page_->records[taken_++];
            table.page ? append_record(batch, record, table) : append_row(batch, record, table);
        }
        return true;
    }

    /// There is nothing left to check: each PhoenixReading has made sure that its table was whole.
    void end() override {}

private:
    wire::RowsRequest request_;
    std::vector<PhoenixReading> readings_;
    std::size_t started_ = 0;
    std::optional<PhoenixPage> page_;
    std::size_t taken_ = 0;
};

class PhoenixPeer final : public Peer {
public:
    explicit PhoenixPeer(std::unique_ptr<PhoenixClient> client) : client_{std::move(client)} {}

    std::vector<wire::TableDescription> tables(const wire::TablesRequest& request) override {
        std::vector<wire::TableDescription> chosen = choose(client_->list(), request.patterns);
        if (request.depth != wire::Depth::summary) {
            for (wire::TableDescription& table : chosen) {
                if (const std::optional<wire::Json> schema = client_->schema(phoenix::name_of(table.name))) {
                    phoenix::read_schema(*schema, table);
                } else {
                    require_nothing_to_create(table.name, request);
                    phoenix::take_column_names(column_names(table.name), table);
                }
                described_.insert_or_assign(table.name, table);
            }
        }
        return chosen;
    }

    [[nodiscard]] tables::Form form_of(const wire::ColumnDescription& /*column*/) const override {
        return tables::Form::written;
    }
    [[nodiscard]] std::string encoding() const override { return "UTF8"; }

    /// PhoenixKit enforces no approvals, so there is none to wait for.
    std::unique_ptr<RowFeed> rows(const wire::RowsRequest& request,
                                  std::chrono::microseconds /*timeout*/) override {
        return std::make_unique<PhoenixFeed>(*client_, described_, request);
    }

    [[nodiscard]] std::int64_t bytes_transferred() const override {
        return client_->peer().bytes_transferred();
    }

private:
    /// For a sender that cannot describe its tables. An empty table shows no columns, and fits any.
    std::vector<std::string> column_names(const policy::TableName& table) {
        const PhoenixPage page = client_->rows_at(phoenix::name_of(table), 0, 1);
        if (page.records.empty()) {
            return columns_here(table);
        }
        std::vector<std::string> names;
        for (const auto& member : page.records.front().members()) {
            names.push_back(member.first);
        }
        return names;
    }

    void require_nothing_to_create(const policy::TableName& table, const wire::TablesRequest& request) const {
        if (request.depth == wire::Depth::definition && pg::table_with_name(table) == InvalidOid &&
            !policy::is_excluded(policy::parse_table_patterns(request.exclusions), table)) {
            throw Error{Reason::not_supported, R"(cannot create table "{}", since "{}" cannot describe it)",
                        printable(pg::quoted(table)), client_->peer().access().name}
                .with_detail("Its release of PhoenixKitSync crashes when a code's holder asks for a table's "
                             "columns. It was not asked, so the connection still works.")
                .with_hint("Create the table here and pull without create_missing, or connect with a token.");
        }
    }

    [[nodiscard]] std::vector<wire::TableDescription>
    choose(const std::vector<wire::TableDescription>& offered,
           const std::vector<std::string>& patterns) const {
        std::vector<policy::TableName> names;
        std::ranges::transform(offered, std::back_inserter(names), &wire::TableDescription::name);
        std::set<std::size_t> meant;
        for (const policy::TablePattern& pattern : policy::parse_table_patterns(patterns)) {
            const std::vector<std::size_t> found = find_tables(pattern, names);
            if (found.empty() && !pattern.is_everything()) {
                throw Error{Reason::table_not_found, R"("{}" offers no table "{}")",
                            client_->peer().access().name, printable(pattern.text)}
                    .with_hint("sync_list_tables() shows the tables on offer.");
            }
            meant.insert(found.begin(), found.end());
        }
        std::vector<wire::TableDescription> chosen;
        std::ranges::transform(meant, std::back_inserter(chosen), [&](std::size_t i) { return offered[i]; });
        return chosen;
    }

    std::unique_ptr<PhoenixClient> client_;
    Descriptions described_;
};

} // namespace

std::unique_ptr<Peer> open_phoenix_peer(PeerClient client) {
    return std::make_unique<PhoenixPeer>(open_phoenix_client(std::move(client)));
}

} // namespace peersync::receive
