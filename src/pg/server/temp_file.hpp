#pragma once

#include "pg/core/transaction.hpp"

struct BufFile;

namespace peersync::pg {

/// One of PostgreSQL's temporary files, which counts against temp_file_limit. The first write creates it.
class TempFile : NonCopyable {
public:
    TempFile() = default;
    ~TempFile();

    void write(void* bytes, std::size_t size);
    void rewind();
    /// False at the end.
    bool read(void* bytes, std::size_t size);

private:
    ResourceOwnerData* resources_ = current_resources();
    BufFile* file_ = nullptr;
};

} // namespace peersync::pg
