#include "api/review/auto_sync_review.hpp"

#include "receive/plan/pull_arguments.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::api {
namespace {

/// The arguments that have a setting of their own. A password here would also show in sync_connections.
const std::map<std::string, std::string> set_elsewhere{{"connection", "It is the connection itself."},
                                                       {"tables", "Set auto_sync_tables."},
                                                       {"password", "Set download_password."},
                                                       {"label", "The label of auto-sync is auto_sync."}};

class AutoSyncArguments final : public pg::Arguments {
public:
    explicit AutoSyncArguments(const store::Connection& connection) {
        for (const pg::Row& row :
             store::owner_query("SELECT key, (value ->> 'type')::regtype AS type, value ->> 'value' AS text"
                                " FROM jsonb_each(peersync.auto_sync_arguments($1))",
                                connection.id)) {
            require_direction(connection, policy::Direction::receiver);
            const auto name = row.get<std::string>("key");
            values_[name] = checked_value(name, row);
        }
    }

    [[nodiscard]] pg::Value value(std::string_view name) const override {
        const auto found = values_.find(name);
        return found == values_.end() ? pg::Value{} : found->second;
    }

private:
    static pg::Value checked_value(const std::string& name, const pg::Row& row) {
        if (row.value("type").is_null || set_elsewhere.contains(name)) {
            throw Error{Reason::invalid_argument, "auto_sync_options cannot have \"{}\"", printable(name)}
                .with_hint("{}", set_elsewhere.contains(name)
                                     ? set_elsewhere.at(name)
                                     : "Its keys are arguments of sync_pull_async().");
        }
        try {
            return row.value("text").converted_to(row.get<Oid>("type"));
        } catch (const Error& error) {
            throw Error{Reason::invalid_argument, "auto_sync_options has a wrong value for {}: {}", name,
                        error.message}
                .with_hint(R"(An example: '{{"strategy": "mirror", "create_missing": true}}'.)");
        }
    }

    std::map<std::string, pg::Value, std::less<>> values_{{"tables", pg::to_value("*")},
                                                          {"dry_run", pg::to_value(false)}};
};

} // namespace

void review_auto_sync_options(const store::Connection& connection) {
    receive::job_arguments(AutoSyncArguments{connection}, connection.default_strategy);
}

} // namespace peersync::api
