// This file loads and makes the listener's certificate, and judges a peer's. A TlsCertificate always has the
// key that belongs to it, and its copies share one OpenSSL context.
#pragma once

#include <memory>
#include <optional>
#include <string>

struct ssl_ctx_st;
struct x509_st;

namespace peersync::net {

/// The self-signed certificate and its key, in the data directory.
constexpr const char* self_signed_file = "pg_peersync.pem";

/// A certificate and its key, ready to serve TLS 1.2 and later with.
class TlsCertificate {
public:
    /// Reads PEM files. Throws `invalid_argument`, naming the file at fault.
    static TlsCertificate load(const std::string& certificate_file, const std::string& key_file);

    /// Reads a self-signed certificate and its key from one file, which is made if it is missing.
    static TlsCertificate self_signed(const std::string& file);

    /// Set if the certificate is self-signed, so that only its pin can vouch for it.
    [[nodiscard]] std::optional<std::string> pin() const;

    [[nodiscard]] ssl_ctx_st* context() const { return context_.get(); }

private:
    std::shared_ptr<ssl_ctx_st> context_;
};

/// Returns nothing if the file cannot be read.
std::optional<std::string> read_pem(const std::string& file);

/// Replaces the file at one stroke. Only the server's account can read it.
void write_pem(const std::string& file, std::string_view pem);

/// The SHA-256 of the certificate's public key, in base64url.
std::string pin_of(const x509_st& certificate);

/// Whether a file or a hashed folder of CA certificates vouches for `authority`. Either may be null.
bool is_trusted(x509_st& authority, const char* file, const char* folder);

} // namespace peersync::net
