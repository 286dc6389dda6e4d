#include "net/io/descriptor.hpp"

#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

namespace peersync::net {

Descriptor& Descriptor::operator=(Descriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
}

Descriptor::~Descriptor() {
    if (number_ >= 0) {
        close(number_);
    }
}

void Descriptor::try_option(int level, int name, int value) const {
    setsockopt(number_, level, name, &value, sizeof value);
}

std::string system_failure() {
    return std::generic_category().message(errno);
}

bool would_block() {
    return errno == EAGAIN || errno == EINTR;
}

} // namespace peersync::net
