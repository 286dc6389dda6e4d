#include "tables/schema/columns.hpp"

#include "pg/core/encoding.hpp"

#include <algorithm>

extern "C" {
#include <rewrite/rewriteHandler.h>
}

namespace peersync::tables {

std::vector<Column> columns_of(const pg::OpenRelation& table) {
    std::vector<Column> columns;
    for (int i = 0; i < table.shape()->natts; ++i) {
        const auto* column = TupleDescAttr(table.shape(), i);
        if (!column->attisdropped) {
            columns.push_back({.name = pg::from_server(static_cast<const char*>(NameStr(column->attname))),
                               .number = column->attnum,
                               .type = {column->atttypid, column->atttypmod, column->attcollation},
                               .not_null = column->attnotnull,
                               .is_generated = column->attgenerated != '\0',
                               .is_identity = column->attidentity != '\0',
                               .has_default = column->atthasdef});
        }
    }
    return columns;
}

const Column* find_column(const std::vector<Column>& columns, std::string_view name) {
    const auto found = std::ranges::find(columns, name, &Column::name);
    return found == columns.end() ? nullptr : &*found;
}

Node* default_of(const pg::OpenRelation& table, const Column& column) {
    return column.is_generated ? nullptr : pg::call(build_column_default, table.get(), column.number);
}

} // namespace peersync::tables
