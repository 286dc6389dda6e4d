// A SchemaSurvey holds what a pull knows of both schemas. It changes nothing,
// and asks the sender only which of the objects that it no longer describes it has dropped.
#pragma once

#include "receive/peer/peer.hpp"
#include "receive/schema/diff/differences.hpp"

namespace peersync::receive {

struct SchemaSurvey : pg::NonCopyable {
    /// `peer` has just described the tables.
    SchemaSurvey(std::int64_t connection_id, Peer& peer, const std::vector<ChosenTable>& tables,
                 const PullArguments& arguments);

    /// Returns the schema here as it is now.
    const Schema& read_anew();

    WantedSchema wanted;
    Schema here;
    Premises premises;
    /// The origins as they are stored.
    store::Origins stored_origins;

private:
    void read_schema_here();
    [[nodiscard]] bool is_asked_for(const policy::TableName& name) const;
    void ask_what_is_dropped(Peer& peer);

    std::vector<policy::TablePattern> patterns_;
    std::vector<policy::TablePattern> exclusions_;
    bool is_fresh_ = true;
};

} // namespace peersync::receive
