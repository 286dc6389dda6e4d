#include "store/site/certificate_copy.hpp"

#include "net/io/certificate.hpp"
#include "pg/core/report.hpp"
#include "policy/secret.hpp"
#include "store/site/own_tables.hpp"

extern "C" {
#include <access/xlog.h>
#include <catalog/pg_control.h>
}

namespace peersync::store {
namespace {

struct CertificateCopy {
    /// Unset if another cluster sealed it, as before pg_upgrade.
    std::optional<std::string> pem;
    std::int64_t timeline;
};

/// initdb draws this secret, for the salts of roles that do not exist.
std::string cluster_secret() {
    return "pg_peersync certificate " + std::string{GetMockAuthenticationNonce(), MOCK_AUTH_NONCE_LEN};
}

std::int64_t current_timeline() {
    return GetWALInsertionTimeLine();
}

std::optional<CertificateCopy> stored_copy() {
    const pg::Rows found = owner_query(
        "SELECT sealed, timeline FROM peersync.certificate_copy WHERE database = $1", MyDatabaseId);
    if (found.empty()) {
        return std::nullopt;
    }
    return CertificateCopy{
        .pem = policy::unsealed(found.front().get<pg::Bytes>("sealed").data, cluster_secret()),
        .timeline = found.front().get<std::int64_t>("timeline")};
}

void replace_copy(const std::optional<std::string>& pem) {
    owner_query("DELETE FROM peersync.certificate_copy");
    if (pem) {
        owner_query("INSERT INTO peersync.certificate_copy VALUES ($1, $2, $3)", MyDatabaseId,
                    current_timeline(), pg::Bytes{policy::sealed(*pem, cluster_secret())});
    }
}

} // namespace

void reconcile_certificate_copy() {
    const std::optional<std::string> file = net::read_pem(net::self_signed_file);
    const std::optional<CertificateCopy> copy = stored_copy();
    if (copy && copy->pem && copy->timeline != current_timeline()) {
        if (file != copy->pem) {
            net::write_pem(net::self_signed_file, *copy->pem);
            pg::report(pg::Level::log, "pg_peersync has taken over the certificate of the former primary");
        }
        replace_copy(copy->pem);
    } else if (file != (copy ? copy->pem : std::nullopt)) {
        replace_copy(file);
    }
}

bool may_have_inherited_certificate() {
    return current_timeline() > 1;
}

} // namespace peersync::store
