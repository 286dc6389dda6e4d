#pragma once

#include "net/server/http_session.hpp"

#include <functional>
#include <map>

namespace peersync::workers {

/// Requests that belong to an answer which is still running. They go to the worker that is at it, and so
/// never wait for a free one. The route is a secret that only the answer's reader knows, and works once.
class FollowUps {
public:
    void expect(const std::string& route, std::function<void(std::string_view body)> deliver) {
        expected_.emplace(route, std::move(deliver));
    }
    void forget(const std::string& route) { expected_.erase(route); }

    /// False if nobody expects this request.
    bool take(const net::Request& request, net::Answer& answer) {
        const auto expected = expected_.extract(request.route);
        if (expected) {
            expected.mapped()(request.body);
            answer.whole({}, R"({"success":true})");
        }
        return !expected.empty();
    }

private:
    std::map<std::string, std::function<void(std::string_view)>> expected_;
};

} // namespace peersync::workers
