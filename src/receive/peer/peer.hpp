// A Peer is a sender as the receiver sees it. The engine uses only these interfaces, so it never depends on
// which protocol the sender speaks.
#pragma once

#include "net/io/http_interfaces.hpp"
#include "tables/scan/large_object.hpp"
#include "tables/values/value_decoder.hpp"
#include "wire/common/url.hpp"
#include "wire/stream/attachments.hpp"
#include "wire/stream/delta.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::receive {

struct Difference;
struct Target;
class TargetLocks;

struct PeerAccess {
    /// The connection's name, for messages.
    std::string name;
    wire::SiteUrl url;
    /// The token's SHA-256 in hex. Empty while pairing, when a rate limit is an error and not waited out.
    std::string credential;
    std::optional<std::string> password = {};
};

/// The sender's side of a comparison.
class DeltaSender {
public:
    virtual ~DeltaSender() = default;

    // These take part in a round, in the order of docs/stream.md.
    /// Returns the filter that is in force for the table.
    virtual std::optional<wire::Condition> announcement(const wire::TableRequest& table) = 0;
    virtual wire::Summary summary_in_round() = 0;
    virtual std::optional<wire::Sketch> sketch(std::size_t width) = 0;
    /// Waits for the next question, and answers it.
    virtual void answer(const wire::Json& answer) = 0;

    // These two are for release 0.1.0.
    virtual wire::Summary summary() = 0;
    virtual void post(const wire::SketchMessage& message) = 0;

    virtual wire::Verdict verdict() = 0;
};

/// A sender that only runs queries, so that the receiver leads the comparison with it.
class QueriedSender {
public:
    virtual ~QueriedSender() = default;

    /// Compares the table that has just started. If there is a result, only the rows that differ follow.
    virtual std::optional<Difference> compare(const Target& target, TargetLocks& locks) = 0;
};

/// The rows of some tables, one table after the other, in the batches of wire/stream/row_batch.hpp.
class RowFeed {
public:
    virtual ~RowFeed() = default;

    /// These two are called before the first table, and only if the request asked for attachments.
    virtual wire::Attachment read_attachment() { return {}; }
    virtual void want_large_objects(const std::string& /*route*/,
                                    const std::vector<std::int64_t>& /*objects*/) {}
    /// Digests a large object here in the way that the sender digests its own.
    [[nodiscard]] virtual std::optional<std::string> digest_of_own_large_object(Oid object) const {
        return tables::digest_of_large_object(object);
    }

    /// Returns the filter that is in force for the table.
    virtual std::optional<wire::Condition> start_table() = 0;
    /// False once the table has ended. `rows_so_far` is what the caller found in its earlier batches.
    virtual bool read_rows(std::string& batch, std::int64_t rows_so_far) = 0;
    /// Throws unless everything has arrived.
    virtual void end() = 0;

    /// If the peer offers comparisons, one of these two is not null.
    virtual DeltaSender* counterpart() { return nullptr; }
    virtual QueriedSender* queried_sender() { return nullptr; }
};

/// Whether a comparison may use and keep remembered digests.
enum class Remember : bool { no, yes };

class Peer {
public:
    virtual ~Peer() = default;

    virtual std::vector<wire::TableDescription> tables(const wire::TablesRequest& request) = 0;

    /// Returns the tables that the last tables() left out for its exclusions, if the peer honours those.
    [[nodiscard]] virtual std::vector<policy::TableName> excluded_tables() const { return {}; }

    /// Returns the schema that came with the last tables(), if the peer describes it as objects.
    virtual std::optional<wire::SchemaDescription> take_schema() { return std::nullopt; }
    /// Returns that schema's stamp, or an empty string.
    [[nodiscard]] virtual std::string schema_stamp() const { return {}; }
    /// Returns those of a description's ids whose objects no longer exist.
    virtual std::vector<std::string> dropped_among(const std::string& /*epoch*/,
                                                   const std::vector<std::string>& /*ids*/) {
        return {};
    }
    /// Whether the peer sends the data outside tables. Valid after tables().
    [[nodiscard]] virtual bool has_attachments() const { return false; }

    /// Whether the peer honours `follow` in requests.
    [[nodiscard]] virtual bool can_follow() const { return false; }

    /// The form that a column's values will have, and the encoding of text in them. Valid after tables().
    [[nodiscard]] virtual tables::Form form_of(const wire::ColumnDescription& column) const = 0;
    [[nodiscard]] virtual std::string encoding() const = 0;

    /// Returns a request if the peer can send only the rows that differ. Valid after tables().
    [[nodiscard]] virtual std::optional<wire::ComparisonRequest> comparison(Remember /*remember*/) const {
        return std::nullopt;
    }

    /// Waits up to `timeout` for an approval. The feed must not outlive the peer.
    virtual std::unique_ptr<RowFeed> rows(const wire::RowsRequest& request,
                                          std::chrono::microseconds timeout) = 0;

    /// The bytes sent and received so far.
    [[nodiscard]] virtual std::int64_t bytes_transferred() const = 0;
};

} // namespace peersync::receive
