#include "receive/plain/server_link.hpp"

#include "base/text.hpp"
#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"
#include "pg/server/sleep.hpp"
#include "store/site/own_tables.hpp"
#include "wire/common/element_text.hpp"

#include <libpq-fe.h>

#include <algorithm>

namespace peersync::receive {
namespace {

constexpr int oldest_major_version = 12;
constexpr std::size_t max_answer_bytes = std::size_t{256} << 20U;

std::string field_of(const PGresult* result, int field) {
    const char* text = PQresultErrorField(result, field);
    return text == nullptr ? "" : text;
}

/// Returns the reason for an error of the server, and what to do about it.
std::pair<Reason, std::string_view> meaning_of(const std::string& sqlstate) {
    if (sqlstate.empty() || sqlstate.starts_with("08") || sqlstate.starts_with("57P")) {
        return {Reason::connection_lost, "Pull again."};
    }
    if (sqlstate == "55P03") {
        return {Reason::lock_timeout, "Pull again once the table is free, or raise peersync.lock_timeout."};
    }
    if (sqlstate == "40001" || sqlstate == "40P01") {
        return {
            Reason::concurrent_change,
            "Pull again. On a standby, turn hot_standby_feedback on, or raise max_standby_streaming_delay."};
    }
    if (sqlstate == "42501") {
        return {Reason::permission_denied,
                "Grant the connection's role USAGE on the schema and SELECT there."};
    }
    if (sqlstate == "42P01" || sqlstate == "42703") {
        return {Reason::schema_changed, "Pull again."};
    }
    if (sqlstate == "22021" || sqlstate == "22P05") {
        return {Reason::inexact_value,
                "Mend the text there, or pull into a database with the same encoding."};
    }
    return {Reason::peer_failed, "The server's log may say more."};
}

} // namespace

std::string always_quoted(std::string_view identifier) {
    std::string result = "\"";
    for (const char c : identifier) {
        result.append(c == '"' ? 2 : 1, c);
    }
    return result + '"';
}

std::string always_quoted(const policy::TableName& table) {
    return always_quoted(table.schema) + '.' + always_quoted(table.name);
}

std::string array_text(const std::vector<std::string>& elements) {
    std::vector<std::string> quoted(elements.size());
    std::ranges::transform(elements, quoted.begin(), wire::quoted_element);
    return '{' + joined(quoted, ",") + '}';
}

ServerLink::ServerLink(const PeerAccess& access, std::int64_t& bytes)
    : name_{access.name}, bytes_{bytes}, session_{log_in(access)}, copied_{nullptr, PQfreemem} {
    if (major_version() < oldest_major_version) {
        throw Error{Reason::not_supported, "\"{}\" runs PostgreSQL {}", name_, major_version()}.with_hint(
            "A plain server needs PostgreSQL {} or later.", oldest_major_version);
    }
    // Every encoding converts to UTF8, but not to every other.
    const char* theirs = PQparameterStatus(session_.get(), "server_encoding");
    shares_encoding_ = theirs != nullptr && theirs == pg::database_encoding();
    if (encoding() != "UTF8") {
        run(fmt::format("SET client_encoding = '{}'", encoding()));
    }
    send_as_it_is("SELECT WHERE pg_catalog.version() OPERATOR(pg_catalog.~) 'linux'", {});
    notices_hang_ups_ = !receive().empty() && major_version() >= 14;
}

int ServerLink::major_version() const {
    return PQserverVersion(session_.get()) / 10000;
}

std::string ServerLink::encoding() const {
    return shares_encoding_ ? pg::database_encoding() : "UTF8";
}

bool ServerLink::is_idle() const {
    return PQtransactionStatus(session_.get()) == PQTRANS_IDLE;
}

void ServerLink::begin(const std::optional<std::string>& snapshot, const std::string& locks) {
    std::vector<std::string> settings{
        // Values are printed and read as in pg::CanonicalText.
        "DateStyle = ISO", "IntervalStyle = postgres", "TimeZone = 'GMT'", "extra_float_digits = 3",
        "bytea_output = hex", "xmloption = content", "array_nulls = on", "standard_conforming_strings = on",
        "quote_all_identifiers = off", "search_path = pg_catalog, pg_temp",
        // As for pg_dump, the role's limits on ordinary statements do not apply.
        "statement_timeout = 0", "idle_in_transaction_session_timeout = 0",
        "lock_timeout = " + pg::lock_timeout_of_pulls(), "jit = off"};
    if (major_version() >= 17) {
        settings.emplace_back("transaction_timeout = 0");
    }
    // A pull that is cancelled hangs up, which is to end the server's work too.
    if (notices_hang_ups_) {
        settings.emplace_back("client_connection_check_interval = '1s'");
    }
    run(fmt::format("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL {}; {}",
                    joined(settings, "; SET LOCAL "), locks));
    is_search_path_restricted_ = true;
    if (snapshot) {
        import_snapshot(*snapshot);
    }
}

void ServerLink::import_snapshot(const std::string& snapshot) {
    try {
        run("SET TRANSACTION SNAPSHOT " + pg::quoted_literal(snapshot));
    } catch (const Error& error) {
        if (error.reason != Reason::peer_failed) {
            throw;
        }
        throw Error{Reason::snapshot_lost, "\"{}\" no longer has the job's snapshot", name_}
            .with_detail("{}.", error.message)
            .with_hint("The job takes a new one. All its connections must reach the same server.");
    }
}

void ServerLink::commit() {
    run("COMMIT");
}

std::vector<wire::Json> ServerLink::call(const std::string& function, const Parameters& arguments) {
    return call_portably(function, false, arguments);
}

std::vector<wire::Json> ServerLink::call_for_each(const std::string& function,
                                                  const std::vector<std::string>& arguments) {
    return call_portably(function, true, {array_text(arguments)});
}

std::vector<wire::Json> ServerLink::call_portably(const std::string& function, bool for_each,
                                                  const Parameters& arguments) {
    restrict_search_path(true);
    send_as_it_is(
        store::owner_value<std::string>("SELECT peersync.portable_query($1, $2)", function, for_each),
        arguments);
    std::vector<wire::Json> rows;
    std::ranges::transform(receive_texts(), std::back_inserter(rows), wire::Json::parse);
    return rows;
}

void ServerLink::send(const std::string& sql, const Parameters& parameters) {
    restrict_search_path(false);
    send_as_it_is(sql, parameters);
}

std::vector<std::string> ServerLink::receive() {
    std::vector<std::string> values;
    std::size_t size = 0;
    while (const Result result = next_result()) {
        // libpq gives the result that begins a COPY again and again.
        if (const ExecStatusType status = PQresultStatus(result.get());
            status == PGRES_COPY_OUT || status == PGRES_COPY_IN || status == PGRES_COPY_BOTH) {
            throw malformed_answer();
        }
        if (PQntuples(result.get()) == 0) {
            continue;
        }
        const int length = PQnfields(result.get()) == 0 ? 0 : PQgetlength(result.get(), 0, 0);
        size += sizeof(std::string) + length;
        if (size > max_answer_bytes) {
            throw Error{Reason::request_too_large, "an answer of \"{}\" has more than {} MB", name_,
                        max_answer_bytes >> 20U}
                .with_hint("Pull fewer tables at a time.");
        }
        values.emplace_back(length == 0 ? "" : PQgetvalue(result.get(), 0, 0), length);
        bytes_ += length;
    }
    return values;
}

std::vector<std::string> ServerLink::receive_texts() {
    std::vector<std::string> values = receive();
    if (shares_encoding_) {
        std::ranges::transform(values, values.begin(), pg::from_server);
    }
    return values;
}

std::vector<std::string> ServerLink::texts(const std::string& sql, const Parameters& parameters) {
    send(sql, parameters);
    return receive_texts();
}

std::string ServerLink::text(const std::string& sql) {
    std::vector<std::string> values = texts(sql);
    return values.size() == 1 ? std::move(values.front()) : throw malformed_answer();
}

void ServerLink::start_copy(const std::string& query) {
    send(fmt::format("COPY ({}) TO STDOUT (FORMAT binary)", query));
    if (PQresultStatus(next_result().get()) != PGRES_COPY_OUT) {
        throw malformed_answer();
    }
}

std::optional<std::string_view> ServerLink::read_copy() {
    // More has usually arrived by now, and reading it costs less than a wait that ends at once.
    for (bool has_read = false;; std::exchange(has_read, true) ? await_input() : read_input()) {
        char* message = nullptr;
        const int size = PQgetCopyData(session_.get(), &message, 1);
        copied_.reset(message);
        if (size > 0) {
            bytes_ += size;
            return std::string_view{message, static_cast<std::size_t>(size)};
        }
        if (size < -1) {
            throw lost();
        }
        if (size == -1) {
            receive();
            return std::nullopt;
        }
    }
}

Error ServerLink::malformed_answer() const {
    return Error{Reason::protocol_violation, "\"{}\" does not answer as PostgreSQL does", name_};
}

void ServerLink::run(const std::string& statements) {
    if (PQsendQuery(session_.get(), in_links_encoding(statements).c_str()) == 0) {
        throw lost();
    }
    PQsetSingleRowMode(session_.get());
    bytes_ += std::ssize(statements);
    flush();
    receive();
}

void ServerLink::restrict_search_path(bool is_restricted) {
    if (std::exchange(is_search_path_restricted_, is_restricted) != is_restricted) {
        run(is_restricted ? "SET LOCAL search_path = pg_catalog, pg_temp"
                          : "SET LOCAL search_path TO DEFAULT");
    }
}

void ServerLink::send_as_it_is(const std::string& sql, const Parameters& parameters) {
    Parameters encoded(parameters.size());
    std::vector<const char*> values;
    for (std::size_t i = 0; i < parameters.size(); ++i) {
        values.push_back((encoded[i] = in_links_encoding(parameters[i])).c_str());
        bytes_ += std::ssize(encoded[i]);
    }
    if (PQsendQueryParams(session_.get(), in_links_encoding(sql).c_str(), static_cast<int>(values.size()),
                          nullptr, values.data(), nullptr, nullptr, 1) == 0) {
        throw lost();
    }
    // libpq would otherwise gather any number of rows before it shows one.
    PQsetSingleRowMode(session_.get());
    bytes_ += std::ssize(sql);
    flush();
}

void ServerLink::flush() {
    for (int state = 0; (state = PQflush(session_.get())) != 0;) {
        if (state < 0) {
            throw lost();
        }
        pg::wait_for_socket(pg::Wait::peer_reading, PQsocket(session_.get()), pg::SocketEvent::writable);
    }
}

void ServerLink::await_input() {
    // TLS may hold bytes that libpq has not read and the socket does not show, so no wait is for ever.
    pg::wait_for_socket(pg::Wait::peer_data, PQsocket(session_.get()), pg::SocketEvent::readable,
                        pg::deadline_in(std::chrono::seconds{1}));
    read_input();
}

void ServerLink::read_input() {
    pg::check_for_interrupts();
    if (PQconsumeInput(session_.get()) == 0) {
        throw lost();
    }
}

ServerLink::Result ServerLink::next_result() {
    pg::check_for_interrupts();
    while (PQisBusy(session_.get()) != 0) {
        await_input();
    }
    Result result{PQgetResult(session_.get()), PQclear};
    if (!result || PQresultStatus(result.get()) != PGRES_FATAL_ERROR) {
        return result;
    }
    const std::string sqlstate = field_of(result.get(), PG_DIAG_SQLSTATE);
    const auto [reason, hint] = meaning_of(sqlstate);
    const std::string message = sqlstate.empty() ? PQresultErrorMessage(result.get())
                                                 : field_of(result.get(), PG_DIAG_MESSAGE_PRIMARY);
    throw Error{reason, "\"{}\" says: {}", name_, printable(trimmed(message))}.with_hint("{}", hint);
}

Error ServerLink::lost() const {
    return Error{Reason::connection_lost, "the connection to \"{}\" was lost", name_}
        .with_detail("{}", printable(joined(split(PQerrorMessage(session_.get()), '\n'), ". ")))
        .with_hint("Pull again.");
}

std::string ServerLink::in_links_encoding(const std::string& text) const {
    return shares_encoding_ ? pg::to_server(text) : text;
}

} // namespace peersync::receive
