#include "net/client/http_call.hpp"

#include "base/text.hpp"
#include "net/io/heartbeat.hpp"
#include "policy/secret.hpp"

namespace peersync::net {
namespace {

using namespace std::chrono_literals;

constexpr long receive_buffer_bytes = 256L * 1024;
/// A proxy can write again only once a good part of its socket's buffer is free.
constexpr std::size_t trickle_bytes = std::size_t{512} * 1024;

ReplyHead head_of(const Outbound& outbound) {
    const auto* content_type = outbound.info<const char*>(CURLINFO_CONTENT_TYPE);
    const std::chrono::seconds retry_after{outbound.info<curl_off_t>(CURLINFO_RETRY_AFTER)};
    return {.status = static_cast<int>(outbound.info<long>(CURLINFO_RESPONSE_CODE)),
            .content_type = printable(content_type != nullptr ? content_type : ""),
            .retry_after = retry_after > 0s ? std::optional{retry_after} : std::nullopt};
}

std::size_t discard(char*, std::size_t, std::size_t count, void*) {
    return count;
}

} // namespace

HttpCall::HttpCall(Loop& loop, CurlMulti& multi, ClientOptions options, Call call, Observer& observer)
    : multi_{multi}, options_{std::move(options)}, call_{std::move(call)}, observer_{observer},
      headers_{nullptr, curl_slist_free_all}, outbound_{multi, options_, call_},
      pulse_{loop, [this] { check_for_life(); }, [this](const Error& error) { observer_.on_end(error); }} {
    add_header("User-Agent: pg_peersync");
    add_header(fmt::format("{}: {}", heartbeat::call_header, policy::new_uuid()));
    if (call_.body) {
        add_header("Content-Type: application/json");
        // Saves the round trip that libcurl would spend on a large body.
        add_header("Expect:");
        outbound_.set(CURLOPT_POSTFIELDS, call_.body->data());
        outbound_.set(CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(call_.body->size()));
    }
    outbound_.set(CURLOPT_HTTPHEADER, headers_.get());
    outbound_.set(CURLOPT_BUFFERSIZE, receive_buffer_bytes);
    outbound_.set(CURLOPT_WRITEFUNCTION, receive);
    outbound_.set(CURLOPT_WRITEDATA, this);
    outbound_.start([this](std::optional<Error> failure) { finish(std::move(failure)); });
    pulse_.start(heartbeat_interval());
}

void HttpCall::resume() {
    if (std::exchange(paused_, false)) {
        last_sign_of_life_ = Clock::now();
        curl_easy_pause(outbound_.handle(), CURLPAUSE_CONT);
    }
}

std::size_t HttpCall::receive(char* bytes, std::size_t, std::size_t count, void* self) noexcept {
    auto& call = *static_cast<HttpCall*>(self);
    call.last_sign_of_life_ = Clock::now();
    call.paused_ = call.trickle_ == 0 && call.observer_.is_congested();
    call.trickle_ -= std::min(call.trickle_, count);
    if (call.paused_) {
        return CURL_WRITEFUNC_PAUSE;
    }
    try {
        call.report_head();
        call.observer_.on_body({bytes, count});
        return count;
    } catch (...) {
        return CURL_WRITEFUNC_ERROR;
    }
}

void HttpCall::add_header(const std::string& line) {
    curl_slist* list = curl_slist_append(headers_.get(), line.c_str());
    if (list == nullptr) {
        throw std::bad_alloc{};
    }
    if (!headers_) {
        headers_.reset(list);
    }
}

void HttpCall::report_head() {
    if (!std::exchange(head_reported_, true)) {
        observer_.on_head(head_of(outbound_));
    }
}

void HttpCall::finish(std::optional<Error> failure) {
    if (!failure) {
        report_head();
    } else if (outbound_.info<long>(CURLINFO_RESPONSE_CODE) != 0) {
        failure =
            Error{Reason::connection_lost, "the connection to {} was lost", outbound_.site()}
                .with_detail("{}", failure->detail)
                .with_hint("Try again. If it happens again, look at the peer's log and at any proxy's.");
    }
    observer_.on_end(failure);
}

void HttpCall::check_for_life() {
    const auto sent = outbound_.info<curl_off_t>(CURLINFO_SIZE_UPLOAD_T);
    if (std::exchange(bytes_sent_, sent) != sent || paused_) {
        last_sign_of_life_ = Clock::now();
    }
    if (Clock::now() - last_sign_of_life_ >= options_.timeouts.stall) {
        finish(Error{Reason::peer_unreachable, "{} does not answer", outbound_.site()}
                   .with_detail("It gave no sign of life for {} ms (peersync.stall_timeout).",
                                options_.timeouts.stall.count())
                   .with_hint("Check the peer and the network, or raise peersync.stall_timeout."));
        return;
    }
    if (paused_ && observer_.has_room()) {
        trickle_ = trickle_bytes;
        resume();
    }
    if (!heartbeat_) {
        send_heartbeat();
    }
    pulse_.start(heartbeat_interval());
}

void HttpCall::send_heartbeat() {
    const std::string url = fmt::format("{}/sync/{}", outbound_.site(), heartbeat::route);
    heartbeat_.emplace(multi_, options_, Call{.url = url, .body = {}, .pin = call_.pin});
    heartbeat_->set(CURLOPT_HTTPHEADER, headers_.get());
    heartbeat_->set(CURLOPT_WRITEFUNCTION, discard);
    heartbeat_->set(CURLOPT_TIMEOUT_MS, static_cast<long>(options_.timeouts.stall.count() / 2));
    heartbeat_->start([this](const std::optional<Error>& failure) {
        if (!failure && head_of(*heartbeat_).status == heartbeat::running_status) {
            last_sign_of_life_ = Clock::now();
        }
        heartbeat_.reset();
    });
}

/// The interval is short enough for a peer whose own stall timeout is much less than ours.
Clock::duration HttpCall::heartbeat_interval() const {
    return std::min<Clock::duration>(options_.timeouts.stall / 4, 5s);
}

} // namespace peersync::net
