#include "send/phoenix/page_cursor.hpp"

#include "policy/secret.hpp"
#include "send/gate/gate.hpp"
#include "store/site/site.hpp"
#include "wire/common/base64.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

using wire::Json;

constexpr std::chrono::hours lifetime{1};

std::string signature(std::string_view content, const Json& request) {
    const Json scope =
        Json::object({{"cursor", content},
                      {"peer", policy::verifier_of(request["auth_token_hash"].string())},
                      {"table", request["table_name"]},
                      {"filter", std::vector{request["ids"], request["id_start"], request["id_end"]}}});
    return in_own_tables_transaction([&] { return store::site_signature(scope.dump()); });
}

bool same_key(const Json& one, const Json& other) {
    return other.is_object() && std::ranges::all_of(one.members(), [&](const Json::Member& member) {
               return other[member.first].dump() == member.second.dump();
           });
}

Error bad_cursor(std::string_view why) {
    return Error{Reason::invalid_cursor, "the cursor {}", why}.with_hint(
        "Ask again with \"after\" alone, which counts as a new download.");
}

} // namespace

std::optional<PageCursor> PageCursor::in(const Json& request) {
    if (request["cursor"].is_null()) {
        return std::nullopt;
    }
    const std::vector<std::string> parts =
        split(request["cursor"].is_string() ? request["cursor"].string() : "", '.');
    if (parts.size() != 2 || !policy::same_secret(parts[1], signature(parts[0], request))) {
        throw bad_cursor("is not one that was given for this token, table and filter");
    }
    const Json content = Json::parse(wire::from_base64(parts[0]).value());
    if (pg::Timestamp{pg::Duration{content["until"].integer()}} < pg::now()) {
        throw bad_cursor("has expired");
    }
    if (!request["after"].is_null() && !same_key(content["after"], request["after"])) {
        throw bad_cursor("was given for another place in the table");
    }
    return PageCursor{.after = content["after"], .is_approved = content["approved"].boolean()};
}

std::string PageCursor::signed_for(const Json& request) const {
    const std::int64_t until = (pg::now() + lifetime).time_since_epoch().count();
    const std::string content = wire::to_base64url(
        Json::object({{"after", after}, {"approved", is_approved}, {"until", until}}).dump());
    return content + '.' + signature(content, request);
}

} // namespace peersync::send
