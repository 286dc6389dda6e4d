#include "receive/plain/server_attachments.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/server/local_settings.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::receive {

using wire::AttachmentKind;

ServerAttachments::ServerAttachments(ServerLink& link, const wire::AttachmentRequest& request,
                                     const std::vector<ServerQuery>& queries)
    : link_{link}, patterns_{policy::parse_table_patterns(request.patterns)},
      exclusions_{policy::parse_table_patterns(request.exclusions)}, is_for_copy_{request.is_for_copy} {
    std::vector<std::string> ids(queries.size());
    std::ranges::transform(queries, ids.begin(), [](const ServerQuery& query) { return query.table().id; });
    list_sequences(array_text(ids));
    if (!request.extension_tables.empty() || is_for_copy_) {
        list_extension_rows(request, array_text(ids));
    }
    for (const ServerQuery& query : queries) {
        for (std::size_t position = 0; position < query.request().columns.size(); ++position) {
            if (query.column(position).portable_type == "oid") {
                list_large_objects(query, query.column(position).name);
            }
        }
    }
}

wire::Attachment ServerAttachments::next() {
    constexpr int part_bytes = 512 << 10U;
    if (!wanted_.empty()) {
        link_.send(
            fmt::format("SELECT pg_catalog.lo_get('{}', {}, {})", wanted_.front(), bytes_read_, part_bytes));
        wire::Attachment part{
            .kind = AttachmentKind::content, .number = wanted_.front(), .bytes = link_.receive().at(0)};
        bytes_read_ += std::ssize(part.bytes);
        if (part.bytes.empty()) {
            wanted_.pop_front();
            bytes_read_ = 0;
        }
        return part;
    }
    if (listed_.empty()) {
        return {};
    }
    wire::Attachment first = std::move(listed_.front());
    listed_.pop_front();
    return first;
}

void ServerAttachments::want_large_objects(const std::vector<std::int64_t>& objects) {
    wanted_.assign(objects.begin(), objects.end());
}

bool ServerAttachments::is_asked_for(const policy::TableName& name) const {
    return spans_schema(patterns_, name.schema) && !is_excluded(exclusions_, name);
}

void ServerAttachments::list_sequences(const std::string& pulled) {
    for (const wire::Json& sequence : link_.call("plain_sequences", {pulled})) {
        const policy::TableName name = wire::table_name_from_json(sequence);
        if (!sequence["is_used"].boolean() && !is_asked_for(name)) {
            continue;
        }
        if (sequence["is_readable"].boolean()) {
            const auto state = wire::Json::parse(link_.text(
                fmt::format("SELECT pg_catalog.json_build_object('last', last_value, 'used', is_called)"
                            " FROM {}",
                            always_quoted(name))));
            listed_.push_back({AttachmentKind::sequence, name, state["last"].integer(),
                               state["used"].boolean() ? "used" : ""});
        } else if (is_for_copy_) {
            leave_out("position of sequence " + pg::quoted(name));
        }
    }
}

void ServerAttachments::list_extension_rows(const wire::AttachmentRequest& request,
                                            const std::string& pulled) {
    for (const wire::Json& table : link_.call("plain_configuration_tables", {pulled})) {
        const policy::TableName name = wire::table_name_from_json(table);
        const policy::TableName key{table["extension"].string(), name.name};
        if (!table["is_used"].boolean() && !is_asked_for(name)) {
            continue;
        }
        const std::string rows = fmt::format("(SELECT * FROM {} {}) AS users_rows", always_quoted(name),
                                             table["condition"].string());
        if (std::ranges::count(request.extension_tables, key.schema + '.' + key.name) > 0) {
            std::string all = link_.text("SELECT pg_catalog.json_agg(users_rows.*) FROM " + rows);
            if (!all.empty()) {
                listed_.push_back(
                    {.kind = AttachmentKind::extension_rows, .name = key, .bytes = std::move(all)});
            }
        } else if (is_for_copy_ && !link_.texts(fmt::format("SELECT FROM {} LIMIT 1", rows)).empty()) {
            leave_out("rows of " + pg::quoted(name), "it is a table of extension " + key.schema);
        }
    }
}

void ServerAttachments::list_large_objects(const ServerQuery& query, const std::string& column) {
    const std::vector<std::string> objects =
        link_.texts(fmt::format("SELECT pg_catalog.concat(oid) FROM pg_catalog.pg_largeobject_metadata"
                                " WHERE oid OPERATOR(pg_catalog.=) ANY ({})",
                                query.select("t." + always_quoted(column) + "::pg_catalog.oid")));
    bool is_any_unreadable = false;
    for (std::span rest{objects}; !rest.empty();) {
        const std::span some = rest.first(std::min(rest.size(), wire::large_objects_per_question));
        for (const wire::Json& object :
             link_.call("large_object_digests", {array_text({some.begin(), some.end()})})) {
            if (const std::optional<std::string> digest = object["digest"].optional_string()) {
                listed_.push_back(
                    {AttachmentKind::large_object, query.request().name, object["id"].integer(), *digest});
            } else {
                is_any_unreadable = true;
            }
        }
        listed_.push_back({AttachmentKind::question});
        rest = rest.subspan(some.size());
    }
    if (is_any_unreadable) {
        leave_out(
            fmt::format("a large object of {}.{}", pg::quoted(query.request().name), pg::quoted(column)));
    }
}

void ServerAttachments::leave_out(const std::string& what, std::string_view why) {
    listed_.push_back({.kind = AttachmentKind::left_out, .bytes = fmt::format("{}: {}", what, why)});
}

std::optional<std::string> portable_digest_of_large_object(Oid object) {
    // The caller may not run the function itself, and must not read with the rights of its owner.
    const auto sql =
        store::owner_value<std::string>("SELECT peersync.portable_query('large_object_digests', false)");
    const pg::LocalSettings settings;
    settings.restrict_search_path();
    return wire::Json::parse(pg::query_value<std::string>(sql, std::vector{object}))["digest"]
        .optional_string();
}

} // namespace peersync::receive
