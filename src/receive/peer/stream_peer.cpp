#include "receive/peer/stream_peer.hpp"

#include "pg/core/report.hpp"
#include "pg/core/text_forms.hpp"
#include "pg/server/sleep.hpp"
#include "policy/secret.hpp"
#include "tables/schema/money.hpp"
#include "tables/schema/types.hpp"
#include "wire/stream/row_stream.hpp"

namespace peersync::receive {

class StreamPeer::Feed final : public RowFeed, DeltaSender {
public:
    Feed(PeerClient& link, std::unique_ptr<net::Reply> reply, std::vector<wire::TableRequest> tables)
        : link_{link}, reply_{std::move(reply)}, tables_{std::move(tables)}, stream_{[this] {
              return reply_->read();
          }} {}

    wire::Attachment read_attachment() override {
        return reading([&] { return stream_.read_attachment(); });
    }

    void want_large_objects(const std::string& route, const std::vector<std::int64_t>& objects) override {
        post_answer(wire::checked_answer_route(route), wire::Json::object({{"wanted", objects}}));
    }

    std::optional<wire::Condition> start_table() override {
        return reading([&] { return stream_.start_table(tables_.at(next_table_++)); });
    }

    bool read_rows(std::string& batch, std::int64_t rows_so_far) override {
        return reading([&] { return stream_.read_rows(batch, rows_so_far); });
    }

    void end() override {
        // Reading on to the end of the answer lets the sender finish, and keeps the connection for reuse.
        reading([&] {
            stream_.end();
            return reply_->read();
        });
    }

    DeltaSender* counterpart() override { return this; }

    std::optional<wire::Condition> announcement(const wire::TableRequest& table) override {
        return reading([&] { return stream_.start_table(table); });
    }

    wire::Summary summary_in_round() override {
        return reading([&] { return stream_.read_summary_in_round(); });
    }

    std::optional<wire::Sketch> sketch(std::size_t width) override {
        return reading([&] { return stream_.read_sketch(width); });
    }

    void answer(const wire::Json& answer) override {
        post_answer(reading([&] { return stream_.read_question(); }), answer);
    }

    wire::Summary summary() override {
        const wire::SummaryMessage message = reading([&] { return stream_.read_summary(); });
        answer_route_ = message.answer_route;
        return message.summary;
    }

    void post(const wire::SketchMessage& message) override { post_answer(answer_route_, message.to_json()); }

    wire::Verdict verdict() override {
        return reading([&] { return stream_.read_verdict(); });
    }

private:
    void post_answer(const std::string& route, const wire::Json& answer) {
        try {
            link_.post(route, answer);
        } catch (const Error& error) {
            // Nobody waits at the route if the sender has given up, and then its stream says why.
            if (error.reason != Reason::unknown_route) {
                throw;
            }
        }
    }

    template <class Step>
    auto reading(Step step) -> decltype(step()) {
        try {
            const std::int64_t before = stream_.bytes_read();
            auto result = step();
            link_.count_bytes(stream_.bytes_read() - before);
            return result;
        } catch (const wire::SenderFailure& failure) {
            throw link_.attributed(failure);
        }
    }

    PeerClient& link_;
    std::unique_ptr<net::Reply> reply_;
    std::vector<wire::TableRequest> tables_;
    std::size_t next_table_ = 0;
    std::string answer_route_;
    wire::RowStreamReader stream_;
};

std::vector<wire::TableDescription> StreamPeer::tables(const wire::TablesRequest& request) {
    auto answer = wire::TablesAnswer::from_json(link_.post(wire::tables_route, of_job(request.to_json())));
    // Every encoding converts to UTF8, but not to every other.
    shares_encoding_ = answer.encoding == pg::database_encoding();
    encoding_ = shares_encoding_ ? answer.encoding : "UTF8";
    has_attachments_ = answer.has_attachments;
    has_rounds_ = answer.has_rounds;
    schema_stamp_ = answer.schema ? answer.schema->stamp : "";
    excluded_ = std::move(answer.excluded);
    schema_ = std::move(answer.schema);
    return std::move(answer.tables);
}

std::vector<std::string> StreamPeer::dropped_among(const std::string& epoch,
                                                   const std::vector<std::string>& ids) {
    return link_
        .post(wire::dropped_route, of_job(wire::Json::object({{"epoch", epoch}, {"ids", ids}})))["dropped"]
        .strings();
}

tables::Form StreamPeer::form_of(const wire::ColumnDescription& column) const {
    const bool is_shared = tables::portable_type_named(column.portable_type.value_or("")) != InvalidOid;
    return is_shared && !tables::travels_as_amounts(column) ? tables::Form::binary : tables::Form::printed;
}

std::optional<wire::ComparisonRequest> StreamPeer::comparison(Remember remember) const {
    // A lasting key is as secret as the token, so those who merely write rows cannot aim at a digest.
    const bool is_lasting = has_rounds_ && remember == Remember::yes;
    return wire::ComparisonRequest{
        .key = is_lasting ? policy::signature_of("digests", link_.access().credential) : policy::new_token(),
        .shares_encoding = shares_encoding_,
        .round = has_rounds_ ? std::optional<std::int64_t>{0} : std::nullopt,
        .is_lasting = is_lasting};
}

std::unique_ptr<RowFeed> StreamPeer::rows(const wire::RowsRequest& request,
                                          std::chrono::microseconds timeout) {
    return std::make_unique<Feed>(link_, open_when_approved(request, timeout), request.tables);
}

std::unique_ptr<net::Reply> StreamPeer::open_when_approved(const wire::RowsRequest& request,
                                                           std::chrono::microseconds timeout) {
    using Clock = std::chrono::steady_clock;
    // The longest pause stays within the default rate limit.
    constexpr std::chrono::milliseconds first_pause{250};
    constexpr std::chrono::milliseconds longest_pause{2000};
    const auto deadline = pg::deadline_in(timeout);
    for (auto pause = first_pause;; pause = std::min(2 * pause, longest_pause)) {
        try {
            return link_.open(wire::rows_route, of_job(request.to_json()));
        } catch (const Error& error) {
            if (error.reason != Reason::approval_required || Clock::now() >= deadline) {
                throw;
            }
        }
        if (pause == first_pause) {
            pg::report(pg::Level::notice,
                       fmt::format("waiting for \"{}\" to approve the request", link_.access().name));
        }
        pg::sleep(pg::Wait::approval,
                  std::min(pause, std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now())));
    }
}

std::int64_t StreamPeer::bytes_transferred() const {
    return link_.bytes_transferred();
}

bool StreamPeer::work_for(const std::string& job) {
    job_ = job;
    return link_.status()["steps"].flag();
}

std::string StreamPeer::hold_snapshot(const wire::RowsRequest& whole) {
    return wire::uuid_from_json(link_.post(wire::hold_route, of_job(whole.to_json()))["snapshot"]);
}

wire::Cuts StreamPeer::cuts(const wire::CutsRequest& request) {
    return wire::cuts_from_json(link_.post(wire::cuts_route, of_job(request.to_json()))["cuts"], request);
}

void StreamPeer::release(bool is_completed) {
    link_.post(wire::release_route, of_job(wire::Json::object({{"completed", is_completed}})));
}

wire::Json StreamPeer::of_job(wire::Json body) const {
    if (job_) {
        body.set("job", job_).set("snapshot", snapshot_);
    }
    return body;
}

} // namespace peersync::receive
