// Descriptor owns a file descriptor and closes it exactly once. A negative number stands for none.
#pragma once

#include <string>
#include <utility>

namespace peersync::net {

class Descriptor {
public:
    explicit Descriptor(int number = -1) : number_{number} {}
    Descriptor(Descriptor&& other) noexcept : number_{std::exchange(other.number_, -1)} {}
    Descriptor& operator=(Descriptor&& other) noexcept;
    ~Descriptor();

    [[nodiscard]] int number() const { return number_; }
    explicit operator bool() const { return number_ >= 0; }

    /// Sets a socket option, and ignores a failure.
    void try_option(int level, int name, int value) const;

private:
    int number_;
};

/// Returns the message for the current errno.
std::string system_failure();

/// True if errno only says to try again later.
bool would_block();

} // namespace peersync::net
