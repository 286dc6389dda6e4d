#include "pg/server/settings.hpp"

#include "base/text.hpp"
#include "net/io/address.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/guard.hpp"

#include <array>
#include <climits>

extern "C" {
#include <utils/guc.h>
}

namespace peersync::pg::settings {
namespace {

using std::chrono::milliseconds;

enum TlsMode { tls_auto, tls_on, tls_off };

constexpr std::array<config_enum_entry, 10> tls_modes{{{"auto", tls_auto, false},
                                                       {"on", tls_on, false},
                                                       {"off", tls_off, false},
                                                       {"true", tls_on, true},
                                                       {"false", tls_off, true},
                                                       {"yes", tls_on, true},
                                                       {"no", tls_off, true},
                                                       {"1", tls_on, true},
                                                       {"0", tls_off, true},
                                                       {nullptr, 0, false}}};

constexpr std::array<config_enum_entry, 3> write_path_modes{
    {{"auto", static_cast<int>(WritePathMode::automatic), false},
     {"sql", static_cast<int>(WritePathMode::sql), false},
     {nullptr, 0, false}}};

/// The server writes each setting's current value into this struct.
struct {
    char* listen_addresses;
    int port;
    char* database;
    int tls;
    char* tls_cert_file;
    char* tls_key_file;
    char* ca_file;
    bool allow_plain_http;
    char* trusted_proxies;
    bool dashboard;
    int connect_timeout;
    int stall_timeout;
    int max_pause;
    int lock_timeout;
    int max_workers;
    int job_max_attempts;
    int job_retry_delay;
    int write_path;
    char* passive_libraries;
    char* actor;
    int history_retention;
    int digest_cache_size;
} values;

struct Bounds {
    int least;
    int most = INT_MAX;
    int unit = 0;
};

void define_text(const char* name, const char* meaning, char*& value, const char* initial = "",
                 GucContext context = PGC_SIGHUP, GucStringCheckHook check = nullptr) {
    call(DefineCustomStringVariable, name, meaning, nullptr, &value, initial, context, 0, check, nullptr,
         nullptr);
}

void define_number(const char* name, const char* meaning, int& value, int initial, Bounds bounds,
                   GucContext context = PGC_SIGHUP) {
    call(DefineCustomIntVariable, name, meaning, nullptr, &value, initial, bounds.least, bounds.most, context,
         bounds.unit, nullptr, nullptr, nullptr);
}

bool check_address_ranges(char** value, void**, GucSource) {
    return boundary([&] {
        try {
            net::AddressRanges::parse(*value);
            return true;
        } catch (const Error& error) {
            GUC_check_errdetail_string = message_to_server(error.message + ".");
            return false;
        }
    });
}

void define_listener() {
    define_text("peersync.listen_addresses", "Addresses to serve peers at; empty for none.",
                values.listen_addresses, "127.0.0.1");
    define_number("peersync.port", "TCP port to serve peers at.", values.port, 7432,
                  {.least = 1, .most = 65535});
    define_text("peersync.database", "Database that answers a URL which names none.", values.database,
                "postgres");
    call(DefineCustomEnumVariable, "peersync.tls", "Whether peers must use TLS; auto exempts loopback.",
         nullptr, &values.tls, tls_auto, tls_modes.data(), PGC_SIGHUP, 0, nullptr, nullptr, nullptr);
    define_text("peersync.tls_cert_file", "Certificate chain to serve; empty for a self-signed one.",
                values.tls_cert_file);
    define_text("peersync.tls_key_file", "Private key of peersync.tls_cert_file.", values.tls_key_file);
    define_text("peersync.trusted_proxies", "Addresses and ranges whose X-Forwarded-For is believed.",
                values.trusted_proxies, "", PGC_SIGHUP, check_address_ranges);
    call(DefineCustomBoolVariable, "peersync.dashboard", "Allows links to the dashboard.", nullptr,
         &values.dashboard, true, PGC_SIGHUP, 0, nullptr, nullptr, nullptr);
}

void define_calls() {
    constexpr Bounds timeout{.least = 100, .unit = GUC_UNIT_MS};
    define_text("peersync.ca_file", "CAs to trust in calls to peers; empty for the system's.",
                values.ca_file);
    call(DefineCustomBoolVariable, "peersync.allow_plain_http", "Allows calls to http:// beyond loopback.",
         nullptr, &values.allow_plain_http, false, PGC_SIGHUP, 0, nullptr, nullptr, nullptr);
    define_number("peersync.connect_timeout", "Longest time to connect to a peer.", values.connect_timeout,
                  10'000, timeout);
    define_number("peersync.stall_timeout", "Longest time that a peer may give no sign of life.",
                  values.stall_timeout, 30'000, timeout);
    define_number("peersync.max_pause", "Longest time that a live receiver may take no rows.",
                  values.max_pause, 3'600'000, timeout);
}

void define_writing() {
    call(DefineCustomEnumVariable, "peersync.write_path", "How pulls write; sql never writes below SQL.",
         nullptr, &values.write_path, static_cast<int>(WritePathMode::automatic), write_path_modes.data(),
         PGC_USERSET, 0, nullptr, nullptr, nullptr);
    call(DefineCustomStringVariable, "peersync.passive_libraries",
         "Libraries whose hooks only watch statements.", nullptr, &values.passive_libraries,
         "auto_explain, pg_stat_statements, pg_cron, postgis, postgis_raster, postgis_topology, "
         "postgis_sfcgal",
         PGC_SUSET, GUC_LIST_INPUT, nullptr, nullptr, nullptr);
}

void define_work() {
    define_number("peersync.lock_timeout", "Longest time that a pull waits for a lock; 0 is no limit.",
                  values.lock_timeout, 60'000, {.least = 0, .unit = GUC_UNIT_MS}, PGC_USERSET);
    define_number("peersync.max_workers", "Most database workers at once.", values.max_workers, 4,
                  {.least = 1, .most = 1024});
    define_number("peersync.job_max_attempts", "Most attempts at a job that meets passing faults.",
                  values.job_max_attempts, 12, {.least = 1}, PGC_SUSET);
    define_number("peersync.job_retry_delay", "Pause before a job's second attempt; it doubles after each.",
                  values.job_retry_delay, 1000, {.least = 1, .most = 3'600'000, .unit = GUC_UNIT_MS},
                  PGC_SUSET);
    define_text("peersync.actor", "The application's user, for the audit trail.", values.actor, "",
                PGC_USERSET);
    define_number("peersync.history_retention", "How long history is kept; 0 is for ever.",
                  values.history_retention, 90 * 24 * 3600, {.least = 0, .unit = GUC_UNIT_S}, PGC_SUSET);
    define_number("peersync.digest_cache_size", "Most disk space for remembered digests; 0 remembers none.",
                  values.digest_cache_size, 1024 * 1024, {.least = 0, .unit = GUC_UNIT_KB});
}

} // namespace

void define() {
    define_listener();
    define_calls();
    define_writing();
    define_work();
    call(MarkGUCPrefixReserved, "peersync");
}

std::string listen_addresses() {
    return values.listen_addresses;
}

std::uint16_t port() {
    return static_cast<std::uint16_t>(values.port);
}

std::string database() {
    return values.database;
}

std::optional<bool> tls() {
    return values.tls == tls_auto ? std::nullopt : std::optional{values.tls == tls_on};
}

std::string tls_cert_file() {
    return values.tls_cert_file;
}

std::string tls_key_file() {
    return values.tls_key_file;
}

std::string ca_file() {
    return values.ca_file;
}

bool dashboard() {
    return values.dashboard;
}

bool allow_plain_http() {
    return values.allow_plain_http;
}

std::string trusted_proxies() {
    return values.trusted_proxies;
}

milliseconds connect_timeout() {
    return milliseconds{values.connect_timeout};
}

milliseconds stall_timeout() {
    return milliseconds{values.stall_timeout};
}

milliseconds max_pause() {
    return milliseconds{values.max_pause};
}

milliseconds lock_timeout() {
    return milliseconds{values.lock_timeout};
}

int max_workers() {
    return values.max_workers;
}

int job_max_attempts() {
    return values.job_max_attempts;
}

milliseconds job_retry_delay() {
    return milliseconds{values.job_retry_delay};
}

WritePathMode write_path() {
    return static_cast<WritePathMode>(values.write_path);
}

std::vector<std::string> passive_libraries() {
    return split(values.passive_libraries, ',');
}

std::int64_t digest_cache_bytes() {
    return std::int64_t{values.digest_cache_size} * 1024;
}

std::optional<std::string> actor() {
    const std::string name{trimmed(from_server(values.actor))};
    return name.empty() ? std::nullopt : std::optional{name};
}

std::optional<std::chrono::seconds> history_retention() {
    const std::chrono::seconds retention{values.history_retention};
    return values.history_retention == 0 ? std::nullopt : std::optional{retention};
}

} // namespace peersync::pg::settings
