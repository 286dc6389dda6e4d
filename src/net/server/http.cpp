#include "net/server/http.hpp"

#include "base/text.hpp"
#include "net/io/boost_checks.hpp"
#include "net/io/limits.hpp"
#include "wire/common/failure.hpp"
#include "wire/common/url.hpp"

#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>

namespace peersync::net {
namespace {

namespace http = boost::beast::http;

/// Beast fails an assertion if it is shown fewer bytes than this of a chunked body. Waiting for more is safe,
/// since every such body ends in at least as many.
constexpr std::string_view shortest_last_chunk = "0\r\n\r\n";

/// Beast's string_body reserves the length that a request claims, before any of it has come.
struct GrowingBody : http::string_body {
    struct reader : http::string_body::reader {
        using http::string_body::reader::reader;
        static void init(const boost::optional<std::uint64_t>& /*length*/,
                         boost::system::error_code& failure) {
            failure = {};
        }
    };
};

Error too_large(std::string_view part, std::size_t limit) {
    return Error{Reason::request_too_large, "the request's {} is over {} bytes", part, limit};
}

Error refusal_for(const boost::system::error_code& failure) {
    if (failure == http::error::header_limit) {
        return too_large("header", max_header_bytes);
    }
    if (failure == http::error::body_limit) {
        return too_large("body", max_body_bytes);
    }
    return Error{Reason::protocol_violation, "the request is not HTTP: {}", failure.message()};
}

/// A client that expects a proxy sends its target in absolute form, as in `http://host:7432/sync/api/status`.
std::string_view without_origin(std::string_view target) {
    for (const std::string_view scheme : {"http://", "https://"}) {
        if (lowered(target.substr(0, scheme.size())) == scheme) {
            return target.substr(std::min(target.find_first_of("/?", scheme.size()), target.size()));
        }
    }
    return target;
}

HttpRequest without_body(const http::request<GrowingBody>& message) {
    HttpRequest request{.method = std::string{message.method_string()},
                        .target = std::string{message.target()},
                        .headers = {},
                        .body = {},
                        .keep_alive = message.version() >= 11 && message.keep_alive(),
                        .reads_chunks = message.version() >= 11};
    for (const auto& field : message) {
        request.headers.emplace_back(lowered(std::string{field.name_string()}), std::string{field.value()});
    }
    return request;
}

} // namespace

std::string HttpRequest::header(std::string_view name) const {
    std::vector<std::string> values;
    for (const auto& [key, value] : headers) {
        if (key == name) {
            values.push_back(value);
        }
    }
    return joined(values);
}

struct RequestReader::Parser {
    Parser() {
        beast.header_limit(max_header_bytes);
        beast.body_limit(max_body_bytes);
    }

    /// Parses the next part of the request, and returns how many bytes that took.
    std::size_t take(std::string_view bytes, boost::system::error_code& failure) {
        if (!beast.is_header_done()) {
            const std::size_t used = beast.put(boost::asio::buffer(bytes), failure);
            header_bytes += used;
            request = beast.is_header_done() ? without_body(beast.get()) : HttpRequest{};
            return used;
        }
        if (!beast.chunked()) {
            return beast.put(boost::asio::buffer(bytes), failure);
        }
        if (bytes.size() < shortest_last_chunk.size()) {
            failure = http::error::need_more;
            return 0;
        }
        // Beast parses a trailer of any size that it is shown, and throws at a field of 64 kB.
        const std::size_t used = beast.put(boost::asio::buffer(bytes, max_header_bytes), failure);
        header_bytes += beast.is_done() ? used : 0;
        return used;
    }

    http::request_parser<GrowingBody> beast;
    /// Copied as soon as the header is whole, since Beast adds a trailer's fields to those of the header.
    HttpRequest request;
    /// The trailer counts too.
    std::size_t header_bytes = 0;
    bool told_to_continue = false;
};

RequestReader::RequestReader() : parser_{std::make_unique<Parser>()} {}

RequestReader::~RequestReader() = default;

std::string RequestReader::take_unread() {
    parser_ = std::make_unique<Parser>();
    return std::exchange(unread_, {});
}

std::optional<HttpRequest> RequestReader::next() {
    std::string_view rest = unread_;
    boost::system::error_code failure;
    while (!rest.empty() && !failure && !parser_->beast.is_done()) {
        rest.remove_prefix(parser_->take(rest, failure));
    }
    unread_ = std::string{rest};
    if (failure && failure != http::error::need_more) {
        throw refusal_for(failure);
    }
    // Beast puts no limit on a chunk's own header, nor on a trailer.
    if (parser_->header_bytes + (failure ? unread_.size() : 0) > max_header_bytes) {
        throw too_large("header", max_header_bytes);
    }
    if (!parser_->beast.is_done()) {
        return std::nullopt;
    }
    const std::unique_ptr<Parser> finished = std::exchange(parser_, std::make_unique<Parser>());
    finished->request.body = std::move(finished->beast.get().body());
    return std::move(finished->request);
}

bool RequestReader::take_wish_to_continue() {
    return lowered(parser_->request.header("expect")) == "100-continue" &&
           !std::exchange(parser_->told_to_continue, true);
}

std::size_t RequestReader::held_bytes() const {
    return unread_.size() + parser_->header_bytes + parser_->beast.get().body().size();
}

std::string head_text(const ReplyHead& head, const Framing& framing) {
    const std::string reason{http::obsolete_reason(http::int_to_status(static_cast<unsigned>(head.status)))};
    std::string text = fmt::format("HTTP/1.1 {} {}\r\nContent-Type: {}\r\nCache-Control: no-store\r\n",
                                   head.status, reason, head.content_type);
    if (head.retry_after) {
        text += fmt::format("Retry-After: {}\r\n", head.retry_after->count());
    }
    for (const std::string& header : head.headers) {
        text += header + "\r\n";
    }
    if (framing.length) {
        text += fmt::format("Content-Length: {}\r\n", *framing.length);
    } else {
        // nginx would otherwise copy the stream to its disk, out of reach of a revocation.
        text += "X-Accel-Buffering: no\r\n";
    }
    text += framing.chunked ? "Transfer-Encoding: chunked\r\n" : "";
    text += framing.keep_alive ? "" : "Connection: close\r\n";
    return text + "\r\n";
}

Target Target::parse(std::string_view text) {
    text = without_origin(text);
    const std::string_view path = text.substr(0, text.find('?'));
    std::vector<std::string> segments = split(path, '/');
    const auto take = [&](std::string_view wanted) {
        const bool found = !segments.empty() && segments.front() == wanted;
        segments.erase(segments.begin(), segments.begin() + (found ? 1 : 0));
        return found;
    };
    const std::string_view prefix = wire::phoenix_kit_prefix.substr(1);

    Target target;
    target.query = text.substr(std::min(path.size() + 1, text.size()));
    // A database may be called "sync", but no route starts with that word or with the prefix.
    if (segments.size() > 1 && segments[0] != prefix && (segments[1] == "sync" || segments[1] == prefix)) {
        target.database = wire::percent_decoded(segments[0]);
        segments.erase(segments.begin());
    }
    take(prefix);
    if (!take("sync") || segments.empty()) {
        throw Error{Reason::unknown_route, "nothing is served at this path"}.with_hint(
            "Paths look like /<database>/sync/api/status.");
    }
    target.route = joined(segments, "/");
    return target;
}

Failure::Failure(const Error& error)
    : head{.status = http_status_of(error.reason.value_or(Reason::internal_error)),
           .retry_after = error.retry_after},
      body{wire::failure_to_json(error).dump()} {}

} // namespace peersync::net
