#include "tables/scan/large_object.hpp"

#include "masks/shuffle.hpp"
#include "pg/core/transaction.hpp"
#include "pg/sql/query.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_largeobject.h>
#include <catalog/pg_type.h>
}

namespace peersync::tables {

bool can_refer_to_large_object(const pg::ColumnType& type) {
    return base_of(type).type == OIDOID;
}

bool large_object_exists(Oid object) {
    return pg::call(LargeObjectExists, object);
}

void read_large_object(Oid object, const std::function<void(std::string)>& take_part) {
    constexpr std::int32_t part_bytes = 512 << 10U;
    for (std::int64_t offset = 0;; offset += part_bytes) {
        const pg::Memory memory;
        const pg::UsingMemory scope{memory};
        auto part =
            pg::query_value<pg::Bytes>("SELECT pg_catalog.lo_get($1, $2, $3)", object, offset, part_bytes);
        const bool is_last = std::ssize(part.data) < part_bytes;
        if (!part.data.empty()) {
            take_part(std::move(part.data));
        }
        if (is_last) {
            return;
        }
    }
}

std::optional<std::string> digest_of_large_object(Oid object) {
    std::string digest(masks::Digest{}.size(), '\0');
    try {
        pg::in_subtransaction([&] {
            read_large_object(object, [&](const std::string& part) {
                std::ranges::copy(masks::digest_of(digest, "large object", part), digest.begin());
            });
        });
    } catch (const Error& error) {
        if (error.sqlstate != sqlstate_of(Reason::permission_denied)) {
            throw;
        }
        return std::nullopt;
    }
    return digest;
}

} // namespace peersync::tables
