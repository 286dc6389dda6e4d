// This unit writes the SQL that reads a table of a plain server. Every function and type in it is qualified,
// and a filter's values stand in it only as quoted literals, since COPY takes no parameters.
#pragma once

#include "receive/plain/server_tables.hpp"

namespace peersync::receive {

/// Returns SQL for the text that the output function of a value's type prints, with every detail.
std::string printed_sql(const std::string& value, bool is_xml);

/// One table of a request, as the server has it under the pull's lock.
class ServerQuery {
public:
    /// Throws `schema_changed` unless the table has the columns that the request names.
    ServerQuery(ServerTable table, wire::TableRequest request);

    [[nodiscard]] const ServerTable& table() const { return table_; }
    [[nodiscard]] const wire::TableRequest& request() const { return request_; }
    [[nodiscard]] const wire::ColumnDescription& column(std::size_t position) const;

    /// Returns SQL for a requested column, whose binary form is what the request asks for.
    [[nodiscard]] std::string value_sql(std::size_t position) const;
    /// Returns a query for the rows in scope, which ends with its WHERE clause.
    [[nodiscard]] std::string select(std::string_view select_list,
                                     std::optional<double> sample_percent = {}) const;
    /// Returns a query for the requested values of those rows in scope that meet the condition.
    [[nodiscard]] std::string rows_sql(std::string_view condition) const;

    /// Throws `invalid_filter` if the server cannot make sense of the filter.
    void try_filter(ServerLink& link) const;

private:
    [[nodiscard]] std::string page_sql(const wire::Page& page) const;

    ServerTable table_;
    wire::TableRequest request_;
    /// Where the table has each requested column.
    std::vector<std::size_t> positions_;
    std::string filter_sql_;
};

} // namespace peersync::receive
