// A ServerLink runs SQL on a plain server, in read-only transactions that each see one snapshot. Every wait
// honours a cancel, only a COPY may give any number of rows, and each error names the connection.
//
// The session keeps no state between transactions but its encoding, so a pooler may stand in between.
#pragma once

#include "receive/plain/login.hpp"

struct pg_result;

namespace peersync::receive {

/// Returns a name in double quotes, since the server may have keywords that this one lacks.
std::string always_quoted(std::string_view identifier);
std::string always_quoted(const policy::TableName& table);

/// Returns the text form of an array, to pass as a parameter.
std::string array_text(const std::vector<std::string>& elements);

class ServerLink : pg::NonCopyable {
public:
    using Parameters = std::vector<std::string>;

    /// Adds the bytes that it sends and receives to `bytes`.
    ServerLink(const PeerAccess& access, std::int64_t& bytes);

    [[nodiscard]] const std::string& name() const { return name_; }
    [[nodiscard]] int major_version() const;
    /// The encoding of text in rows.
    [[nodiscard]] std::string encoding() const;
    /// Whether both databases store text in the same encoding.
    [[nodiscard]] bool shares_encoding() const { return shares_encoding_; }
    /// False inside a transaction, and after a failure.
    [[nodiscard]] bool is_idle() const;

    /// Reads an exported `snapshot`, or throws `snapshot_lost`. A new one is taken only after the `locks`.
    void begin(const std::optional<std::string>& snapshot = {}, const std::string& locks = {});
    void commit();

    /// Runs the body of one of the extension's SQL functions, and returns its rows as objects.
    std::vector<wire::Json> call(const std::string& function, const Parameters& arguments = {});
    /// Does the same for each of many arguments. A row has its argument too.
    std::vector<wire::Json> call_for_each(const std::string& function,
                                          const std::vector<std::string>& arguments);

    // Views and policies may rely on the role's own search path, so the queries below run under it. They must
    // qualify every name.

    /// Starts a query, so that the server works while the caller does. Call receive() next.
    void send(const std::string& sql, const Parameters& parameters = {});
    /// Returns the binary form of each row's first value, or an empty string for NULL.
    std::vector<std::string> receive();
    /// Returns the text of each row's first value.
    std::vector<std::string> texts(const std::string& sql, const Parameters& parameters = {});
    /// The same for a query that gives one row.
    std::string text(const std::string& sql);

    void start_copy(const std::string& query);
    /// Returns the next message of the binary COPY, which lasts until the next call, or nothing at its end.
    std::optional<std::string_view> read_copy();

    [[nodiscard]] Error malformed_answer() const;

private:
    using Result = std::unique_ptr<pg_result, void (*)(pg_result*)>;

    void import_snapshot(const std::string& snapshot);
    void run(const std::string& statements);
    void restrict_search_path(bool is_restricted);
    std::vector<wire::Json> call_portably(const std::string& function, bool for_each,
                                          const Parameters& arguments);
    void send_as_it_is(const std::string& sql, const Parameters& parameters);
    std::vector<std::string> receive_texts();
    void flush();
    void await_input();
    void read_input();
    /// Returns null once the statement has no further results. Throws for an error.
    Result next_result();
    [[nodiscard]] Error lost() const;
    [[nodiscard]] std::string in_links_encoding(const std::string& text) const;

    std::string name_;
    std::int64_t& bytes_;
    LibpqSession session_;
    bool shares_encoding_ = false;
    bool notices_hang_ups_ = false;
    bool is_search_path_restricted_ = false;
    std::unique_ptr<char, void (*)(void*)> copied_;
};

} // namespace peersync::receive
