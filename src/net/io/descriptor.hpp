#pragma once

#include <string>
#include <utility>

namespace peersync::net {

/// Owns a file descriptor, or none if it is negative.
class Descriptor {
public:
    explicit Descriptor(int number = -1) : number_{number} {}
    Descriptor(Descriptor&& other) noexcept : number_{std::exchange(other.number_, -1)} {}
    Descriptor& operator=(Descriptor&& other) noexcept;
    ~Descriptor();

    [[nodiscard]] int number() const { return number_; }
    explicit operator bool() const { return number_ >= 0; }

    /// Sets a socket's option, if the system lets us.
    void try_option(int level, int name, int value) const;

private:
    int number_;
};

/// What errno says, in words.
std::string system_failure();

/// True if errno only says to try again later.
bool would_block();

} // namespace peersync::net
