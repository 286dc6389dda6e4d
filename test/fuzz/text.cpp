// What people type, or peers pass on: URLs, invites, codes, addresses, names, lists and patterns.
#include "net/io/address.hpp"
#include "policy/code.hpp"
#include "policy/extra_reference.hpp"
#include "policy/masks.hpp"
#include "policy/secret.hpp"
#include "target.hpp"
#include "wire/common/base64.hpp"
#include "wire/common/invite.hpp"
#include "wire/common/json.hpp"

namespace peersync::fuzz {
namespace {

void read_url(std::string_view text) {
    std::optional<wire::SiteUrl> url;
    allowing_refusal([&] { url = wire::SiteUrl::parse(text); });
    if (url) {
        promise(wire::SiteUrl::parse(url->text_with_pin()) == url);
        const wire::Invite invite{.url = *url, .secret = "secret"};
        promise(wire::Invite::parse(invite.text()) == invite);
        allowing_refusal([&] { net::check_destination(url->host, url->tls, false); });
    }
}

void match_tables(std::string_view text) {
    static const std::vector<policy::TableName> tables{
        {"public", "users"}, {"crm", "Users"}, {"crm", "users"}, {"a.b", std::string(63, 'a')}};
    for (const policy::TablePattern& pattern : policy::parse_table_patterns({std::string{text}})) {
        policy::find_tables(pattern, tables);
    }
}

} // namespace

void try_input(std::string_view input) {
    // Json takes only valid UTF-8.
    promise(wire::Json{printable(input, 20)}.is_string());
    promise(wire::percent_decoded(wire::percent_encoded(input)) == input);
    promise(wire::from_base64(wire::to_base64url(input)) == input);
    wire::from_base64(input);
    wire::query_parameter(input, "code");
    policy::read_code(input);
    read_url(input);
    allowing_refusal([&] { wire::Invite::parse(input); });
    allowing_refusal([&] { net::AddressRanges::parse(input); });
    allowing_refusal([&] { match_tables(input); });
    allowing_refusal([&] { policy::ColumnPattern::parse(input); });
    allowing_refusal([&] { parse_keyword<policy::MaskKind>(input, "mask"); });
    allowing_refusal([&] { policy::ExtraReference::parse(input, input, {}); });
    promise(policy::unsealed(policy::sealed(input, "key"), "key") == input);
    promise(!policy::unsealed(input, "key"));
}

} // namespace peersync::fuzz
