#include "net/io/socket.hpp"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

namespace peersync::net {
namespace {

using Outcome = Socket::Step::Outcome;

Socket::Step plain_step(ssize_t result, Outcome if_blocked) {
    if (result > 0) {
        return {Outcome::moved, static_cast<std::size_t>(result)};
    }
    return {result < 0 && would_block() ? if_blocked : Outcome::closed};
}

} // namespace

AcceptedSocket::AcceptedSocket(Descriptor descriptor, std::optional<TlsCertificate> identity)
    : descriptor_{std::move(descriptor)}, identity_{std::move(identity)}, tls_{nullptr, SSL_free} {}

Socket::Step AcceptedSocket::receive(std::span<char> buffer) {
    if (const Step choice = choose_protocol(); choice.outcome != Outcome::moved) {
        return choice;
    }
    if (tls_) {
        ERR_clear_error();
        return tls_step(SSL_read(tls_.get(), buffer.data(), static_cast<int>(buffer.size())));
    }
    return plain_step(recv(descriptor(), buffer.data(), buffer.size(), 0), Outcome::needs_input);
}

Socket::Step AcceptedSocket::send(std::string_view bytes) {
    if (tls_) {
        ERR_clear_error();
        return tls_step(SSL_write(tls_.get(), bytes.data(), static_cast<int>(bytes.size())));
    }
    return plain_step(::send(descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL), Outcome::needs_room);
}

void AcceptedSocket::finish_sending() {
    if (tls_) {
        SSL_shutdown(tls_.get());
    }
    shutdown(descriptor(), SHUT_WR);
}

Socket::Step AcceptedSocket::choose_protocol() {
    if (!identity_) {
        return {Outcome::moved};
    }
    char first = 0;
    const Step peek = plain_step(recv(descriptor(), &first, 1, MSG_PEEK), Outcome::needs_input);
    if (peek.outcome != Outcome::moved) {
        return peek;
    }
    if (first == SSL3_RT_HANDSHAKE) {
        tls_.reset(SSL_new(identity_->context()));
        if (!tls_ || SSL_set_fd(tls_.get(), descriptor()) != 1) {
            return {Outcome::closed};
        }
        SSL_set_accept_state(tls_.get());
    }
    identity_.reset();
    return peek;
}

Socket::Step AcceptedSocket::tls_step(int result) const {
    switch (SSL_get_error(tls_.get(), result)) {
    case SSL_ERROR_NONE: return {Outcome::moved, static_cast<std::size_t>(result)};
    case SSL_ERROR_WANT_READ: return {Outcome::needs_input};
    case SSL_ERROR_WANT_WRITE: return {Outcome::needs_room};
    default: return {Outcome::closed};
    }
}

} // namespace peersync::net
