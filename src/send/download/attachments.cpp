#include "send/download/attachments.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/catalog/privileges.hpp"
#include "pg/core/text_forms.hpp"
#include "store/site/own_tables.hpp"
#include "tables/scan/large_object.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <access/transam.h>
#include <catalog/dependency.h>
#include <catalog/pg_type.h>
}

namespace peersync::send {
namespace {

using wire::AttachmentKind;

class Attacher {
public:
    Attacher(const LockedTables& tables, const wire::AttachmentRequest& request, bool is_approved,
             AttachmentSink& sink, const std::function<void()>& recheck)
        : tables_{tables}, offer_{tables.offer()}, request_{request}, patterns_{policy::parse_table_patterns(
                                                                          request.patterns)},
          exclusions_{policy::parse_table_patterns(request.exclusions)},
          is_approved_{is_approved}, sink_{sink}, recheck_{recheck} {}

    void run() {
        send_sequences();
        send_extension_rows();
        for (const RequestedTable& table : tables_.tables()) {
            for (const tables::Column& column : plain_columns_of(table)) {
                if (tables::can_refer_to_large_object(column.type)) {
                    send_large_objects(table, column);
                }
            }
        }
        sink_.attach({AttachmentKind::end});
    }

private:
    void attach(const wire::Attachment& attachment) {
        recheck_();
        sink_.attach(attachment);
    }

    void leave_out(const std::string& what) {
        attach(
            {.kind = AttachmentKind::left_out, .bytes = what + ": the sender's run_as role may not read it"});
    }

    /// Whether something that no pulled table needs is asked for, and would be served if it were a table.
    [[nodiscard]] bool is_served_by_name(const policy::TableName& name) const {
        const policy::Prospect prospect = policy::prospect_of(name, offer_.connection().tables);
        return spans_schema(patterns_, name.schema) && !is_excluded(exclusions_, name) && prospect.allowed &&
               (is_approved_ || !prospect.needs_approval);
    }

    /// The columns that are asked for and have no mask.
    static std::vector<tables::Column> plain_columns_of(const RequestedTable& table) {
        std::vector<tables::Column> columns =
            tables::columns_of(pg::OpenRelation{table.source.table, NoLock});
        std::erase_if(columns, [&](const tables::Column& column) {
            return table.source.masks.contains(column.name) ||
                   std::ranges::count(table.request.columns, column.name, &wire::ColumnRequest::name) == 0;
        });
        return columns;
    }

    /// A sequence's position would tell how many rows a table has that is not served whole.
    [[nodiscard]] std::set<Oid> tables_served_whole() const {
        std::set<Oid> whole;
        for (const RequestedTable& table : tables_.tables()) {
            if (table.source.is_whole() && !tables::hides_rows(table.source)) {
                std::ranges::copy(pg::partition_tree(table.source.table), std::inserter(whole, whole.end()));
            }
        }
        return whole;
    }

    void send_sequences() {
        const pg::Rows sequences =
            store::owner_query("SELECT * FROM peersync.users_sequence WHERE owner = '{}'");
        const std::set<Oid> whole = sequences.empty() ? std::set<Oid>{} : tables_served_whole();
        for (const pg::Row& row : sequences) {
            const policy::TableName name{row.get<std::string>("schema"), row.get<std::string>("name")};
            const auto users = row.get<std::vector<Oid>>("tables");
            const bool is_served =
                users.empty() ? is_served_by_name(name)
                              : !offer_.would_exclude(name) &&
                                    std::ranges::all_of(users, [&](Oid id) { return whole.contains(id); });
            if (is_served && is_readable(row.get<Oid>("id"))) {
                const pg::Row state =
                    pg::query("SELECT last_value, is_called FROM " + pg::quoted(name)).at(0);
                attach({AttachmentKind::sequence, name, state.get<std::int64_t>("last_value"),
                        state.get<bool>("is_called") ? "used" : ""});
            } else if (is_served && request_.is_for_copy &&
                       pg::may_use_schema_of(GetUserId(), row.get<Oid>("id"))) {
                leave_out("position of sequence " + pg::quoted(name));
            }
        }
    }

    static bool is_readable(Oid relation) {
        return pg::may_use_schema_of(GetUserId(), relation) &&
               pg::has_privilege(GetUserId(), relation, pg::Privilege::select);
    }

    [[nodiscard]] bool uses_types_of(Oid extension) const {
        return std::ranges::any_of(tables_.tables(), [&](const RequestedTable& table) {
            return std::ranges::any_of(plain_columns_of(table), [&](const tables::Column& column) {
                const Oid type = tables::scalar_of(column.type.type);
                return type >= FirstNormalObjectId &&
                       pg::call(getExtensionOfObject, TypeRelationId, type) == extension;
            });
        });
    }

    void send_extension_rows() {
        if (request_.extension_tables.empty() && !request_.is_for_copy) {
            return;
        }
        for (const pg::Row& row : store::owner_query("TABLE peersync.configuration_table")) {
            const policy::TableName name = pg::table_name(row.get<Oid>("id"));
            const policy::TableName key{row.get<std::string>("extname"), name.name};
            const bool is_taken =
                std::ranges::count(request_.extension_tables, key.schema + '.' + key.name) > 0 &&
                (row.get<bool>("is_harmless") || offer_.connection().shares_code);
            const bool is_served = is_served_by_name(name) ||
                                   (!offer_.would_exclude(name) && uses_types_of(row.get<Oid>("extension")));
            if (!is_served || !is_readable(row.get<Oid>("id")) || (!is_taken && !request_.is_for_copy)) {
                continue;
            }
            const pg::CanonicalText canonical;
            pg::Cursor rows{{.sql = fmt::format(
                                 "SELECT to_jsonb(users_rows)::text FROM (SELECT * FROM {} {}) AS users_rows",
                                 pg::quoted(name), row.get<std::string>("condition"))}};
            if (is_taken) {
                send_rows(key, rows);
            } else if (rows.next()) {
                attach({.kind = AttachmentKind::left_out,
                        .bytes = fmt::format("rows of {}: it is a table of extension {}", pg::quoted(name),
                                             key.schema)});
            }
        }
    }

    void send_rows(const policy::TableName& key, pg::Cursor& rows) {
        constexpr std::size_t batch_bytes = std::size_t{256} << 10U;
        for (auto row = rows.next(); row;) {
            std::string batch;
            for (; row && batch.size() < batch_bytes; row = rows.next()) {
                batch +=
                    (batch.empty() ? '[' : ',') + pg::Value{TEXTOID, row->values[0], false}.as<std::string>();
            }
            attach({.kind = AttachmentKind::extension_rows, .name = key, .bytes = batch + ']'});
        }
    }

    void send_large_objects(const RequestedTable& table, const tables::Column& column) {
        std::set<std::int64_t> listed;
        bool is_any_unreadable = false;
        pg::Cursor values{select_from(table.source, fmt::format("DISTINCT {}::oid", pg::quoted(column.name)),
                                      table.request.filter)};
        while (const auto value = values.next()) {
            const Oid object = DatumGetObjectId(value->values[0]);
            if (value->nulls[0] || !tables::large_object_exists(object)) {
                continue;
            }
            const std::optional<std::string> digest = tables::digest_of_large_object(object);
            is_any_unreadable = is_any_unreadable || !digest;
            if (digest) {
                attach({.kind = AttachmentKind::large_object,
                        .name = table.request.name,
                        .number = object,
                        .bytes = *digest});
                listed.insert(object);
            }
            if (listed.size() == wire::large_objects_per_question) {
                send_wanted_among(std::exchange(listed, {}));
            }
        }
        send_wanted_among(listed);
        if (is_any_unreadable) {
            leave_out(fmt::format("a large object of {}.{}", pg::quoted(table.request.name),
                                  pg::quoted(column.name)));
        }
    }

    void send_wanted_among(std::set<std::int64_t> listed) {
        for (const std::int64_t object :
             listed.empty() ? std::vector<std::int64_t>{} : sink_.wanted_large_objects()) {
            if (listed.erase(object) == 0) {
                throw Error{Reason::protocol_violation,
                            "the receiver wants a large object that was not listed"};
            }
            const auto send = [&](std::string part) {
                attach({.kind = AttachmentKind::content, .number = object, .bytes = std::move(part)});
            };
            tables::read_large_object(static_cast<Oid>(object), send);
            send("");
        }
    }

    const LockedTables& tables_;
    const Offer& offer_;
    const wire::AttachmentRequest& request_;
    std::vector<policy::TablePattern> patterns_;
    std::vector<policy::TablePattern> exclusions_;
    bool is_approved_;
    AttachmentSink& sink_;
    const std::function<void()>& recheck_;
};

} // namespace

void send_attachments(const LockedTables& tables, const wire::AttachmentRequest& request, bool is_approved,
                      AttachmentSink& sink, const std::function<void()>& recheck) {
    Attacher{tables, request, is_approved, sink, recheck}.run();
}

} // namespace peersync::send
