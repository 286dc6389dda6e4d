// This unit declares the server settings `peersync.*`. None of them needs a restart, so code reads a setting
// when it needs the value and does not keep it.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace peersync::pg::settings {

/// Makes the settings known to the server. Called once, when the library is loaded.
void define();

/// Returns names and addresses, separated by commas.
std::string listen_addresses();
std::uint16_t port();
/// The database that answers a URL which names none.
std::string database();
/// Returns nothing for `auto`.
std::optional<bool> tls();
std::string tls_cert_file();
std::string tls_key_file();
std::string ca_file();
bool allow_plain_http();
/// Returns addresses and CIDR ranges, separated by commas.
std::string trusted_proxies();
bool dashboard();
std::chrono::milliseconds connect_timeout();
std::chrono::milliseconds stall_timeout();
std::chrono::milliseconds max_pause();
/// A timeout of zero means no limit.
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

std::int64_t digest_cache_bytes();

/// The application's user, if the session has named one.
std::optional<std::string> actor();
/// Returns nothing if history is kept for ever.
std::optional<std::chrono::seconds> history_retention();

} // namespace peersync::pg::settings
