// The server settings `peersync.*`. None of them needs a restart.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace peersync::pg::settings {

/// Makes the settings known to the server. Called once, when the library is loaded.
void define();

/// Names and addresses, separated by commas.
std::string listen_addresses();
std::uint16_t port();
/// The database that answers a URL which names none.
std::string database();
/// Unset for `auto`.
std::optional<bool> tls();
std::string tls_cert_file();
std::string tls_key_file();
std::string ca_file();
bool allow_plain_http();
/// Addresses and CIDR ranges, separated by commas.
std::string trusted_proxies();
std::chrono::milliseconds connect_timeout();
std::chrono::milliseconds stall_timeout();
std::chrono::milliseconds max_pause();
/// Zero is no limit.
std::chrono::milliseconds lock_timeout();
int max_workers();
int job_max_attempts();
std::chrono::milliseconds job_retry_delay();

enum class WritePathMode {
    /// Tables that are known to be plain are written directly, and all others through SQL.
    automatic,
    /// Every table is written through SQL.
    sql,
};

WritePathMode write_path();
/// The names of the libraries whose hooks only watch statements, as a superuser has spelt them.
std::vector<std::string> passive_libraries();

/// The application's user, if the session has named one.
std::optional<std::string> actor();
/// Unset if history is kept for ever.
std::optional<std::chrono::seconds> history_retention();

} // namespace peersync::pg::settings
