// These functions make and check tokens and passwords.
//
// A token is shown once and never stored. Its SHA-256 is the credential, which the receiver keeps and sends.
// The sender keeps only the credential's own SHA-256, the verifier, with which nobody can pull.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace peersync::policy {

/// Returns 32 random bytes in base64url.
std::string new_token();

/// These two return lower-case hex. They ignore spaces around the argument, and verifier_of() ignores its
/// letter case.
std::string credential_of(std::string_view token);
std::string verifier_of(std::string_view credential);

std::string sha256_hex(std::string_view bytes);

/// HMAC-SHA-256, in hex.
std::string signature_of(std::string_view text, std::string_view key);

/// Compares two secrets in a time that tells neither where they differ nor whether their lengths do.
bool same_secret(std::string_view one, std::string_view other);

/// Hashes with Argon2id and a new salt.
std::string hash_password(std::string_view password);
bool password_matches(const std::string& hash, std::string_view password);

/// Encrypts and authenticates. The key may have any length, but must be random.
std::string sealed(std::string_view text, std::string_view key);
/// Returns nothing unless the bytes were sealed with this key.
std::optional<std::string> unsealed(std::string_view bytes, std::string_view key);

/// Returns a random UUID of version 4.
std::string new_uuid();

} // namespace peersync::policy
