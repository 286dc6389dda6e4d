// TempFile is one of PostgreSQL's temporary files, so it counts against temp_file_limit and never outlives
// its transaction. The first write creates the file.
#pragma once

#include "pg/core/transaction.hpp"

struct BufFile;

namespace peersync::pg {

class TempFile : NonCopyable {
public:
    TempFile() = default;
    ~TempFile();

    void write(void* bytes, std::size_t size);
    void rewind();
    /// Returns false at the end of the file.
    bool read(void* bytes, std::size_t size);

private:
    ResourceOwnerData* resources_ = current_resources();
    MemoryContext memory_ = CurrentMemoryContext;
    BufFile* file_ = nullptr;
};

} // namespace peersync::pg
