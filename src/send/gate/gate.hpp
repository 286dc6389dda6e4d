// The Gate is the one way in for a peer. Whatever lets rows, counts or schemas leave has passed admit(), and
// calls recheck() before each further batch.
#pragma once

#include "pg/catalog/role_scope.hpp"
#include "pg/core/transaction.hpp"
#include "send/offer/broken_rule.hpp"
#include "store/site/connections.hpp"

namespace peersync::send {

struct Credentials {
    /// The token's SHA-256.
    std::string credential;
    std::optional<std::string> password;
};

/// How a request for rows stands with the download limit.
enum class DownloadCharge {
    due,
    /// It goes on with a download that has been counted.
    made,
    /// It shares one download with the pages and previews of the same hour.
    by_the_hour,
};

/// One request's passage. Its calls throw the refusal, and run their own transactions unless they say not.
class Gate {
public:
    explicit Gate(std::string_view client_address);

    /// Checks the site, the token, the whole policy, the rate limit and the password.
    void admit(const Credentials& credentials, DownloadCharge charge = DownloadCharge::due);

    /// Does the same for a request of a job in steps. If the job has a download here, the request goes on
    /// with that, and a step does not count against the rate limit.
    void admit_for_job(const Credentials& credentials, const std::string& job, bool is_step);

    /// For a request that was taken to go on with a download, but turns out to need a new one.
    void require_new_download();

    /// For a peer that only asks how its connection stands: the status, the limits and the hours do not
    /// count, and a password only if it is given.
    void identify(const Credentials& credentials);

    /// Inside a transaction: checks again, against what is committed by now. Returns whether the connection
    /// has changed. The limits do not count, since the download under way has been paid for.
    bool recheck();

    /// Inside a transaction: waits for the connection's other requests to be counted, then checks again with
    /// its counters as they now are.
    void recheck_in_turn(bool holds_download);

    /// Inside a transaction: for a request that names a connection without entering by it.
    void require_allowed_address(const store::Connection& connection) const;

    /// Counts a refusal in the audit trail.
    void record_refusal(const Error& refusal) const;

    /// As of the last check.
    [[nodiscard]] const store::Connection& connection() const { return connection_.value(); }
    [[nodiscard]] DownloadCharge charge() const { return charge_; }
    [[nodiscard]] const std::string& address() const { return address_; }

private:
    using Check = std::optional<Error> (*)(const policy::Policy&, const policy::Caller&);

    void enter(const Credentials& credentials, Check check, const std::optional<std::string>& job = {},
               bool is_step = false);
    void authenticate(const std::string& credential);
    void count_request();
    void verify_password(const std::optional<std::string>& password) const;
    void adopt(std::optional<store::Connection> latest);
    void enforce(Check check, bool holds_download) const;

    std::string address_;
    DownloadCharge charge_ = DownloadCharge::due;
    std::optional<store::Connection> connection_;
};

/// A short transaction on the extension's tables. It gives up on a lock rather than tie up the worker.
template <class Function>
auto in_own_tables_transaction(Function&& function) {
    return pg::in_transaction([&] {
        const pg::LocalSettings settings;
        settings.set("lock_timeout", "5s");
        return function();
    });
}

/// A read-only transaction with one snapshot, and the rights of the connection's `run_as` role. The snapshot
/// is new, unless `exported` names one.
template <class Function>
auto in_export_snapshot(const store::Connection& connection, Function&& function,
                        const char* exported = nullptr) {
    const Oid role = connection.exporting_role();
    try {
        return pg::in_transaction(
            [&] {
                const pg::ActingAs reader{role, pg::Confinement::restricted};
                // The default, for users' functions in views and policies. Our own SQL does not depend on it.
                const pg::LocalSettings settings;
                settings.set("search_path", R"(pg_catalog, "$user", public, pg_temp)");
                return function();
            },
            pg::Isolation::one_snapshot, exported);
    } catch (const Error& error) {
        throw without_hidden_values(error, connection);
    }
}

} // namespace peersync::send
