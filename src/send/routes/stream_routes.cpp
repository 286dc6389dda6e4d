#include "send/routes/stream_routes.hpp"

#include "pg/core/text_forms.hpp"
#include "pg/server/settings.hpp"
#include "policy/secret.hpp"
#include "send/download/job_download.hpp"
#include "send/offer/reference_graph.hpp"
#include "send/offer/shared_schema.hpp"
#include "tables/schema/catalog_objects.hpp"
#include "wire/common/body.hpp"
#include "wire/stream/row_stream.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

/// The answer begins with its first bytes, so that a failure before them can still have its HTTP status.
class StreamSink : public RowSink, DeltaReceiver, AttachmentSink {
public:
    StreamSink(Exchange& exchange, const wire::RowsRequest& request)
        : exchange_{exchange}, takes_padding_{request.takes_padding}, stream_{[this](std::string_view bytes) {
              send(bytes);
          }} {}

    void start_table(const wire::TableRequest& table) override { stream_.start_table(table); }
    void write_rows(std::string_view batch, std::int64_t rows) override { stream_.write_rows(batch, rows); }
    void end_table() override { stream_.end_table(); }
    [[nodiscard]] std::int64_t bytes_written() const override { return stream_.bytes_written(); }

    DeltaReceiver* counterpart() override { return this; }

    AttachmentSink* attachments() override { return this; }

    void attach(const wire::Attachment& attachment) override { stream_.write_attachment(attachment); }

    std::vector<std::int64_t> wanted_large_objects() override {
        const wire::Json answer = answer_to([&](const std::string& route) {
            attach({.kind = wire::AttachmentKind::question, .bytes = route});
        });
        std::vector<std::int64_t> wanted;
        std::ranges::transform(answer["wanted"].elements(), std::back_inserter(wanted), &wire::Json::integer);
        return wanted;
    }

    wire::RowStreamWriter& stream() override { return stream_; }

    wire::Json answer_to(const std::function<void(const std::string&)>& ask) override {
        const std::string route = std::string{wire::answer_route_prefix} + policy::new_uuid();
        exchange_.responder.expect_follow_up(route);
        ask(route);
        // A proxy may hold the question back until its buffer is full.
        std::size_t padding = least_padding;
        wire::Json answer = wire::parse_request(exchange_.responder.follow_up(
            [&] { padding <= most_padding ? pad(std::exchange(padding, 2 * padding)) : keep_alive(); }));
        // The route shows in a proxy's log, so it is not proof enough.
        if (!policy::same_secret(answer["auth_token_hash"].string(),
                                 exchange_.body["auth_token_hash"].string())) {
            throw Error{Reason::invalid_token,
                        "the answer to a comparison has another token than its request"};
        }
        return answer;
    }

    void keep_alive() override {
        if (Clock::now() - last_sent_ >= std::min(pg::settings::stall_timeout() / 3, longest_silence)) {
            pad(least_padding);
        }
    }

    void end() {
        stream_.end();
        exchange_.responder.end();
    }
    void fail(const Error& error) {
        stream_.fail(error);
        exchange_.responder.end();
    }

private:
    using Clock = std::chrono::steady_clock;

    static constexpr std::size_t least_padding = std::size_t{4} << 10U;
    static constexpr std::size_t most_padding = std::size_t{64} << 10U;
    static constexpr std::chrono::milliseconds longest_silence{10'000};

    void pad(std::size_t bytes) {
        if (takes_padding_) {
            stream_.pad(bytes);
        }
    }

    void send(std::string_view bytes) {
        if (!std::exchange(exchange_.has_begun, true)) {
            exchange_.responder.begin({.content_type = std::string{wire::stream_content_type}});
        }
        exchange_.responder.write(bytes);
        last_sent_ = Clock::now();
    }

    Exchange& exchange_;
    bool takes_padding_;
    wire::RowStreamWriter stream_;
    Clock::time_point last_sent_ = Clock::now();
};

void mark_unnoticed_columns(const Offer& offer, std::vector<wire::TableDescription>& tables) {
    std::vector<Oid> ids(tables.size());
    std::ranges::transform(tables, ids.begin(),
                           [&](const auto& table) { return offer.table_named(table.name); });
    store::TableColumns unnoticed = offer.unnoticed_columns(ids);
    for (std::size_t i = 0; i < tables.size(); ++i) {
        for (wire::ColumnDescription& column : tables[i].columns) {
            column.is_unreviewed = std::ranges::count(unnoticed[ids[i]], column.name) > 0;
        }
    }
}

wire::TablesAnswer describe_tables(const Offer& offer, const wire::TablesRequest& request) {
    const bool sends_objects = request.depth == wire::Depth::definition && request.takes_objects;
    const wire::Depth depth = sends_objects ? wire::Depth::columns : request.depth;
    const std::vector<Oid> meant = offer.select(policy::parse_table_patterns(request.patterns));
    const std::vector<policy::TablePattern> exclusions = policy::parse_table_patterns(request.exclusions);
    wire::TablesAnswer answer{
        .encoding = pg::database_encoding(), .tables = {}, .has_attachments = true, .has_rounds = true};
    std::vector<Oid> named;
    for (const Oid table : meant) {
        if (const policy::TableName& name = offer.tables().at(table); is_excluded(exclusions, name)) {
            answer.excluded.push_back(name);
        } else {
            named.push_back(table);
            answer.tables.push_back(offer.describe(table, depth));
        }
    }
    for (const Oid table : reference_graph(offer, named, request.follow).tables) {
        if (std::ranges::count(named, table) == 0) {
            answer.tables.emplace_back(offer.describe(table, depth)).is_reached = true;
        }
    }
    if (depth != wire::Depth::summary) {
        mark_unnoticed_columns(offer, answer.tables);
    }
    if (sends_objects) {
        answer.schema = shared_schema(offer, request, answer.tables);
    }
    return answer;
}

} // namespace

void serve_stream_tables(Exchange& exchange) {
    Gate& gate = exchange.gate;
    exchange.admit();
    const auto request = wire::TablesRequest::from_json(exchange.body);
    const wire::Json tables = in_export_snapshot(gate.connection(), [&] {
        const Offer offer{gate.connection()};
        const wire::TablesAnswer answer = describe_tables(offer, request);
        gate.recheck();
        return answer.to_json();
    });
    exchange.responder.reply({}, wire::with_checksum(tables));
}

void serve_dropped_objects(Exchange& exchange) {
    exchange.admit();
    exchange.reply(in_own_tables_transaction([&] {
        if (exchange.body["epoch"].string() != tables::catalog_epoch()) {
            throw Error{Reason::schema_changed, "the sender's database was replaced during the pull"}
                .with_hint("Pull again.");
        }
        return wire::Json::object(
            {{"success", true}, {"dropped", tables::dropped_among(wire::ids_in(exchange.body))}});
    }));
}

void serve_stream_rows(Exchange& exchange) {
    exchange.admit(true);
    auto request = wire::RowsRequest::from_json(exchange.body);
    StreamSink sink{exchange, request};
    try {
        if (exchange.body["job"].is_null()) {
            download(exchange.gate, std::move(request), sink);
        } else {
            download_step_of_job(exchange.gate, exchange.job(), exchange.snapshot(), std::move(request),
                                 sink);
        }
    } catch (const Error& error) {
        if (!exchange.has_begun || error.reason == Reason::connection_lost) {
            throw;
        }
        return sink.fail(exchange.account_for(error));
    }
    sink.end();
}

} // namespace peersync::send
