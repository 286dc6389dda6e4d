#include "store/site/own_tables.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"

extern "C" {
#include <utils/lsyscache.h>
}

namespace peersync::store {

std::string public_schema() {
    return pg::quoted(
        pg::from_server(pg::call(get_namespace_name, pg::installed_extension().value().schema)));
}

std::string storable(std::string_view text, std::size_t max_bytes) {
    return pg::from_server(pg::message_to_server(printable(text, max_bytes)));
}

} // namespace peersync::store
