#include "pg/server/temp_file.hpp"
#include "pg/core/memory.hpp"

extern "C" {
#include <storage/buffile.h>
}

namespace peersync::pg {

TempFile::~TempFile() {
    if (file_ != nullptr) {
        release(BufFileClose, file_);
    }
}

void TempFile::write(void* bytes, std::size_t size) {
    if (file_ == nullptr) {
        const UsingResources owner{resources_};
        const UsingMemory scope{memory_};
        file_ = call(BufFileCreateTemp, false);
    }
    call(BufFileWrite, file_, bytes, size);
}

void TempFile::rewind() {
    if (file_ != nullptr && call(BufFileSeek, file_, 0, 0, SEEK_SET) != 0) {
        throw Error{Reason::internal_error, "could not rewind a temporary file"};
    }
}

bool TempFile::read(void* bytes, std::size_t size) {
    check_for_interrupts();
    return file_ != nullptr && call(BufFileRead, file_, bytes, size) == size;
}

} // namespace peersync::pg
