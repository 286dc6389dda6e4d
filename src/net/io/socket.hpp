#pragma once

#include "net/io/certificate.hpp"
#include "net/io/descriptor.hpp"

#include <span>
#include <string_view>

struct ssl_st;

namespace peersync::net {

/// A connected socket that never blocks.
class Socket {
public:
    /// What one attempt to move bytes came to.
    struct Step {
        enum class Outcome { moved, needs_input, needs_room, closed };

        Outcome outcome;
        std::size_t bytes = 0;
    };

    Socket() = default;
    Socket(const Socket&) = delete;
    Socket& operator=(const Socket&) = delete;
    virtual ~Socket() = default;

    [[nodiscard]] virtual int descriptor() const = 0;
    /// Whether bytes may wait in a library's buffer, where the descriptor does not show them.
    [[nodiscard]] virtual bool reads_ahead() const { return false; }
    virtual Step receive(std::span<char> buffer) = 0;
    virtual Step send(std::string_view bytes) = 0;
};

/// A socket that we accepted. Given an identity, it speaks TLS if that is how the client begins.
class AcceptedSocket final : public Socket {
public:
    explicit AcceptedSocket(Descriptor descriptor, std::optional<TlsCertificate> identity = std::nullopt);

    [[nodiscard]] int descriptor() const override { return descriptor_.number(); }
    Step receive(std::span<char> buffer) override;
    Step send(std::string_view bytes) override;

    /// Tells the client that nothing more will be sent.
    void finish_sending();
    [[nodiscard]] bool is_encrypted() const { return tls_ != nullptr; }

private:
    Step choose_protocol();
    [[nodiscard]] Step tls_step(int result) const;

    Descriptor descriptor_;
    /// Held until the first byte has told the protocol.
    std::optional<TlsCertificate> identity_;
    std::unique_ptr<ssl_st, void (*)(ssl_st*)> tls_;
};

} // namespace peersync::net
