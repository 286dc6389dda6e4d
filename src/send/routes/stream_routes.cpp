#include "send/routes/stream_routes.hpp"

#include "pg/core/text_forms.hpp"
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
    explicit StreamSink(Exchange& exchange)
        : exchange_{exchange}, stream_{[this](std::string_view bytes) { send(bytes); }} {}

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

    wire::SketchMessage ask(const wire::Summary& summary) override {
        return wire::SketchMessage::from_json(answer_to([&](const std::string& route) {
            stream_.write_summary({summary, route});
        }));
    }
    void tell(const wire::Verdict& verdict) override { stream_.write_verdict(verdict); }

    void end() {
        stream_.end();
        exchange_.responder.end();
    }
    void fail(const Error& error) {
        stream_.fail(error);
        exchange_.responder.end();
    }

private:
    /// `ask` writes a question into the stream, with the route to which the receiver is to post its answer.
    wire::Json answer_to(const std::function<void(const std::string&)>& ask) {
        const std::string route = std::string{wire::answer_route_prefix} + policy::new_uuid();
        exchange_.responder.expect_follow_up(route);
        ask(route);
        wire::Json answer = wire::parse_request(exchange_.responder.follow_up());
        // The route shows in a proxy's log, so it is not proof enough.
        if (!policy::same_secret(answer["auth_token_hash"].string(),
                                 exchange_.body["auth_token_hash"].string())) {
            throw Error{Reason::invalid_token,
                        "the answer to a comparison has another token than its request"};
        }
        return answer;
    }

    void send(std::string_view bytes) {
        if (!std::exchange(exchange_.has_begun, true)) {
            exchange_.responder.begin({.content_type = std::string{wire::stream_content_type}});
        }
        exchange_.responder.write(bytes);
    }

    Exchange& exchange_;
    wire::RowStreamWriter stream_;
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
    std::vector<Oid> named = offer.select(policy::parse_table_patterns(request.patterns));
    const std::vector<policy::TablePattern> exclusions = policy::parse_table_patterns(request.exclusions);
    std::erase_if(named, [&](Oid table) { return is_excluded(exclusions, offer.tables().at(table)); });

    wire::TablesAnswer answer{.encoding = pg::database_encoding(), .tables = {}, .has_attachments = true};
    for (const Oid table : named) {
        answer.tables.push_back(offer.describe(table, depth));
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
            {{"success", true}, {"dropped", tables::dropped_among(exchange.body["ids"].strings())}});
    }));
}

void serve_stream_rows(Exchange& exchange) {
    exchange.admit(true);
    StreamSink sink{exchange};
    try {
        auto request = wire::RowsRequest::from_json(exchange.body);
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
