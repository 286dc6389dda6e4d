#include "receive/schema/attachments.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/privileges.hpp"
#include "receive/schema/schema_editor.hpp"
#include "receive/staging/sequences.hpp"
#include "store/site/own_tables.hpp"
#include "tables/scan/large_object.hpp"
#include "tables/schema/catalog_objects.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_largeobject.h>
}

namespace peersync::receive {
namespace {

using tables::ObjectId;
using wire::AttachmentKind;

/// No more sequences or large objects than this are kept track of.
constexpr std::size_t max_kept = 1'000'000;

Error out_of_place() {
    return Error{Reason::protocol_violation, "the stream has an attachment that was not asked for"};
}

Oid owner_of_referrer(const ImportPlan& plan, const policy::TableName& source_name) {
    const auto referrer = std::ranges::find_if(plan.targets, [&](const Target& target) {
        return target.plan.source_name == source_name && refers_to_large_objects(target.plan);
    });
    return referrer != plan.targets.end() ? pg::owner_of(referrer->plan.target) : throw out_of_place();
}

} // namespace

Attachments::Attachments(std::int64_t connection_id, const PullArguments& arguments,
                         std::vector<std::string>& left_out)
    : connection_id_{connection_id}, arguments_{arguments}, left_out_{left_out} {}

wire::AttachmentRequest Attachments::request() {
    wire::AttachmentRequest request{arguments_.tables, arguments_.exclude, {}, arguments_.create_missing};
    for (const pg::Row& row : store::owner_query(
             "SELECT * FROM peersync.configuration_table WHERE is_harmless OR is_only_sql AND $1",
             arguments_.copy_code)) {
        const policy::TableName key{row.get<std::string>("extname"), row.get<std::string>("name")};
        extension_tables_[key] = {row.get<Oid>("id"), row.get<std::string>("condition")};
        request.extension_tables.push_back(key.schema + '.' + key.name);
    }
    return request;
}

void Attachments::receive(RowFeed& feed, const ImportPlan& plan) {
    const auto referrer = std::ranges::find_if(plan.targets, refers_to_large_objects, &Target::plan);
    if (referrer != plan.targets.end()) {
        origins_ = store::origins_of(connection_id_, store::OriginsOf::large_objects);
        for (const auto& [id, origin] : origins_) {
            copies_[ObjectId::parse(origin.source_id).object] = ObjectId::parse(id).object;
        }
    }
    const store::Origins stored = origins_;
    std::vector<std::int64_t> wanted;
    for (wire::Attachment next; (next = feed.read_attachment()).kind != AttachmentKind::end;) {
        const pg::Memory memory;
        const pg::UsingMemory scope{memory};
        const bool is_of_large_object =
            next.kind >= AttachmentKind::large_object && next.kind <= AttachmentKind::content;
        if ((is_of_large_object && referrer == plan.targets.end()) ||
            wanted.size() > wire::large_objects_per_question ||
            positions_.size() + left_out_.size() > max_kept) {
            throw out_of_place();
        }
        switch (next.kind) {
        case AttachmentKind::sequence:
            positions_.push_back({next.kind, next.name, next.number, next.bytes.substr(0, 1)});
            break;
        case AttachmentKind::extension_rows: add_rows(next); break;
        case AttachmentKind::large_object:
            if (needs_content(next, owner_of_referrer(plan, next.name), feed)) {
                wanted.push_back(next.number);
            }
            break;
        case AttachmentKind::question: feed.want_large_objects(next.bytes, std::exchange(wanted, {})); break;
        case AttachmentKind::content: write_content(next); break;
        default: left_out_.push_back(printable(next.bytes));
        }
    }
    if (!awaited_.empty()) {
        throw Error{Reason::protocol_violation, "large object {} did not arrive whole",
                    awaited_.begin()->first};
    }
    store::save_origins(connection_id_, stored, origins_);
}

void Attachments::add_rows(const wire::Attachment& rows) {
    const auto found = extension_tables_.find(rows.name);
    if (found == extension_tables_.end()) {
        throw out_of_place();
    }
    const std::string table = pg::quoted(pg::table_name(found->second.first));
    const std::string sent = fmt::format("SELECT * FROM jsonb_populate_recordset(NULL::{}, $1::jsonb) {}",
                                         table, found->second.second);
    const std::string missing =
        fmt::format("FROM ({}) AS sent WHERE to_jsonb(sent) NOT IN (SELECT to_jsonb(own) FROM"
                    " (SELECT * FROM {} {}) AS own)",
                    sent, table, found->second.second);
    std::optional<Error> fault = fault_of([&] {
        const EditingSession session;
        if (!pg::query("SELECT " + missing, rows.bytes).empty()) {
            pg::query(fmt::format("INSERT INTO {} SELECT * {} ON CONFLICT DO NOTHING", table, missing),
                      rows.bytes);
        }
        if (const std::size_t count = pg::query("SELECT " + missing, rows.bytes).size(); count > 0) {
            left_out_.push_back(
                fmt::format("{} row(s) of {}: other rows have their keys here", count, table));
        }
    });
    if (fault) {
        left_out_.push_back(fmt::format("rows of {}: {}", table, printable(fault->message)));
    }
}

bool Attachments::needs_content(const wire::Attachment& listed, Oid owner, const RowFeed& feed) {
    const auto source = static_cast<Oid>(listed.number);
    const auto copy = copies_.find(source);
    const bool has_copy = copy != copies_.end() && tables::large_object_exists(copy->second);
    const Oid here = has_copy ? copy->second : source;
    const bool is_another_copy = !has_copy && origins_.contains(ObjectId{LargeObjectRelationId, here}.text());
    const bool is_equal = !is_another_copy && tables::large_object_exists(here) &&
                          feed.digest_of_own_large_object(here) == listed.bytes;
    // An equal object that no pull has made can be referred to, but must never be overwritten.
    if (is_equal || (has_copy && !arguments_.options.updates_rows())) {
        if (has_copy) {
            note_origin(source, here);
        }
        return false;
    }
    if (origins_.size() >= max_kept) {
        throw Error{Reason::not_supported, "a connection can copy at most {} large objects", max_kept}
            .with_hint("Leave the referring column out with omit_columns, and copy them with pg_dump.");
    }
    if (has_copy) {
        note_origin(source, here);
    } else {
        note_origin(source, pg::query_value<Oid>("SELECT pg_catalog.lo_create($1)",
                                                 tables::large_object_exists(source) ? InvalidOid : source));
    }
    awaited_[source] = {.owner = owner};
    return true;
}

void Attachments::note_origin(Oid source, Oid here) {
    origins_.erase(ObjectId{LargeObjectRelationId, std::exchange(copies_[source], here)}.text());
    origins_[ObjectId{LargeObjectRelationId, here}.text()] = {
        "", "", ObjectId{LargeObjectRelationId, source}.text(), {}, true};
    if (here != source) {
        renumbered_[source] = here;
    }
}

/// The application that owns the referring table must be able to read the object.
void Attachments::write_content(const wire::Attachment& part) {
    const auto awaited = awaited_.find(static_cast<Oid>(part.number));
    if (awaited == awaited_.end()) {
        throw out_of_place();
    }
    const Oid here = copies_.at(awaited->first);
    if (!part.bytes.empty()) {
        pg::query("SELECT pg_catalog.lo_put($1, $2, $3)", here, awaited->second.bytes_written,
                  pg::Bytes{part.bytes});
        awaited->second.bytes_written += std::ssize(part.bytes);
        return;
    }
    constexpr std::int32_t for_writing = 0x20000;
    const auto descriptor =
        pg::query_value<std::int32_t>("SELECT pg_catalog.lo_open($1, $2)", here, for_writing);
    pg::query("SELECT pg_catalog.lo_truncate64($1, $2), pg_catalog.lo_close($1)", descriptor,
              awaited->second.bytes_written);
    if (const Oid owner = awaited->second.owner; pg::outranks(GetUserId(), owner)) {
        pg::query(fmt::format("ALTER LARGE OBJECT {} OWNER TO {}", here, pg::quoted(pg::role_name(owner))));
    }
    awaited_.erase(awaited);
}

void Attachments::move_sequences(const ImportPlan& plan) {
    std::set<Oid> targets;
    bool is_under_own_names = true;
    for (const Target& target : plan.targets) {
        targets.insert(target.plan.partitions.begin(), target.plan.partitions.end());
        is_under_own_names =
            is_under_own_names &&
            (positions_.empty() || pg::table_name(target.plan.target) == target.plan.source_name);
    }
    const std::vector<policy::TablePattern> patterns = policy::parse_table_patterns(arguments_.tables);
    for (const wire::Attachment& position : positions_) {
        const Oid sequence = pg::table_with_name(position.name);
        const std::optional<std::vector<Oid>> users = tables::tables_using(sequence);
        const bool is_related =
            users &&
            (users->empty() ? is_under_own_names && spans_schema(patterns, position.name.schema)
                            : std::ranges::all_of(*users, [&](Oid id) { return targets.contains(id); }));
        if (is_related) {
            move_sequence(sequence, position);
        } else if (users && arguments_.create_missing) {
            left_out_.push_back(
                fmt::format("position of sequence {}: here it is not that of the pulled tables",
                            pg::quoted(position.name)));
        }
    }
}

void Attachments::move_sequence(Oid sequence, const wire::Attachment& position) {
    const bool is_used = !position.bytes.empty();
    const SequenceState state = state_of(sequence);
    const bool is_behind = state.increment > 0 ? state.next < position.number : state.next > position.number;
    if (is_behind || (is_used && state.next == position.number)) {
        const std::optional<Error> fault = fault_of([&] {
            pg::query("SELECT pg_catalog.setval($1::pg_catalog.regclass, $2, $3)", sequence, position.number,
                      is_used);
        });
        if (fault) {
            left_out_.push_back(
                fmt::format("position of sequence {}: {}", pg::quoted(position.name), fault->message));
        }
    }
}

bool refers_to_large_objects(const TablePlan& plan) {
    return std::ranges::any_of(plan.columns, [](const ColumnPlan& column) {
        return tables::can_refer_to_large_object(column.target.type);
    });
}

} // namespace peersync::receive
