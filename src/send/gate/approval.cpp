#include "send/gate/approval.hpp"

#include "pg/catalog/names.hpp"
#include "policy/secret.hpp"
#include "send/offer/locked_tables.hpp"
#include "store/history/approvals.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

using store::TransferStatus;
using wire::Json;

std::string key_of(const wire::TableRequest& table) {
    return wire::table_name_to_json(table.name).dump();
}

/// What the admin reads. It is rendered from the structure, since the peer's own text could say anything.
std::optional<std::string> scope_of(const wire::TableRequest& table, wire::Follow follow) {
    std::vector<std::string> parts;
    if (table.filter) {
        parts.push_back(table.filter->to_text());
    }
    if (follow != wire::Follow::none) {
        parts.push_back(
            fmt::format("({}follow {})", table.is_reached ? "reached by " : "", keyword_of(follow)));
    }
    if (table.page && table.page->limit) {
        parts.push_back(fmt::format("limit {}", *table.page->limit));
    }
    if (table.page && table.page->offset > 0) {
        parts.push_back(fmt::format("offset {}", table.page->offset));
    }
    return parts.empty() ? std::nullopt : std::optional{joined(parts, " ")};
}

std::vector<std::string> column_names_in(const wire::TableRequest& table) {
    std::vector<std::string> names(table.columns.size());
    std::ranges::transform(table.columns, names.begin(), &wire::ColumnRequest::name);
    return names;
}

/// A gap in the slice, or an error that a row causes, is a fact about rows that the peer has no right to yet.
void count_roughly(const Gate& gate, const wire::RowsRequest& request,
                   std::vector<store::Transfer>& transfers) {
    try {
        in_export_snapshot(gate.connection(), [&] {
            LockedTables reading{gate.connection(), request};
            reading.follow_references();
            for (std::size_t i = 0; i < transfers.size(); ++i) {
                transfers[i].records_requested = reading.tables()[i].rough_count();
            }
        });
    } catch (const Error& error) {
        if (error.is_cancel()) {
            throw;
        }
    }
}

store::PullEntry request_to_file(const Gate& gate, const wire::RowsRequest& request,
                                 const std::string& fingerprint) {
    store::PullEntry entry = entry_for(gate, request);
    entry.status = TransferStatus::pending_approval;
    entry.provisional = false;
    entry.fingerprint = fingerprint;
    entry.filters = Json::object();
    for (const wire::TableRequest& table : request.tables) {
        if (table.filter) {
            entry.filters.set(key_of(table), table.filter->to_json());
        }
    }
    count_roughly(gate, request, entry.transfers);
    return entry;
}

store::OpenRequest find_or_file(Gate& gate, const wire::RowsRequest& request) {
    const std::string fingerprint = fingerprint_of(request);
    const auto find = [&] { return store::find_open_request(gate.connection(), fingerprint); };
    if (std::optional<store::OpenRequest> open = in_own_tables_transaction(find)) {
        return std::move(*open);
    }
    const store::PullEntry entry = request_to_file(gate, request, fingerprint);
    return in_own_tables_transaction([&] {
        gate.recheck_in_turn(false);
        if (!find()) {
            store::open_request(gate.connection(), entry);
        }
        return find().value();
    });
}

} // namespace

/// A filter counts by its text, not by its values, which `now()` changes at every attempt.
std::string fingerprint_of(const wire::RowsRequest& request) {
    std::vector<std::string> tables;
    for (const wire::TableRequest& table : request.tables) {
        std::vector<std::string> columns = column_names_in(table);
        std::ranges::sort(columns);
        Json facts =
            wire::table_name_to_json(table.name).set("columns", columns).set("reached", table.is_reached);
        if (table.filter) {
            facts.set("filter", trimmed(table.filter_text));
        }
        if (table.page) {
            facts.set("limit", table.page->limit).set("offset", table.page->offset);
        }
        tables.push_back(facts.dump());
    }
    std::ranges::sort(tables);
    return policy::sha256_hex(keyword_of(request.purpose) + keyword_of(request.follow) + joined(tables));
}

store::PullEntry entry_for(const Gate& gate, const wire::RowsRequest& request) {
    store::PullEntry entry{gate.connection()};
    entry.purpose = request.purpose;
    entry.strategy = request.strategy;
    entry.requester_address = gate.address();
    for (const wire::TableRequest& table : request.tables) {
        store::Transfer& transfer = entry.transfers.emplace_back(pg::quoted(table.name));
        transfer.filter = scope_of(table, request.follow);
        transfer.columns = column_names_in(table);
    }
    return entry;
}

std::string obtain_approval(Gate& gate, wire::RowsRequest& request) {
    const store::OpenRequest open = find_or_file(gate, request);
    if (open.status == TransferStatus::pending_approval) {
        throw Error{Reason::approval_required, "the request needs the approval of the sender's admin"}
            .with_detail("It stays there for 24 hours.")
            .with_hint(
                "The admin approves it with sync_approve_transfer('{}'). Then pull again, or pull with "
                "wait => '10 min' in the first place.",
                open.transfer_uuid);
    }
    if (open.status == TransferStatus::denied) {
        in_own_tables_transaction([&] { store::close_denied_request(open.pull_uuid); });
        throw Error{Reason::approval_denied, "the sender's admin denied the request{}",
                    open.denial_reason ? ": " + *open.denial_reason : ""}
            .with_hint("Pulling again makes a new request.");
    }
    for (wire::TableRequest& table : request.tables) {
        if (table.filter) {
            table.filter = wire::Condition::from_json(open.filters[key_of(table)]);
        }
    }
    return open.pull_uuid;
}

} // namespace peersync::send
