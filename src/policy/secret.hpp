// Tokens and passwords.
//
// A token is shown once and never stored. Its SHA-256 is the credential, which the receiver keeps and sends.
// The sender keeps only the credential's own SHA-256, the verifier, with which nobody can pull.
#pragma once

#include <string>
#include <string_view>

namespace peersync::policy {

/// 32 random bytes in base64url.
std::string new_token();

/// Both in lower-case hex. Spaces around the argument do not count, nor does the case of a credential.
std::string credential_of(std::string_view token);
std::string verifier_of(std::string_view credential);

std::string sha256_hex(std::string_view bytes);

/// HMAC-SHA-256, in hex.
std::string signature_of(std::string_view text, std::string_view key);

/// Takes the same time wherever the two differ, also in length.
bool same_secret(std::string_view one, std::string_view other);

/// Argon2id, with a new salt.
std::string hash_password(std::string_view password);
bool password_matches(const std::string& hash, std::string_view password);

/// A random one, of version 4.
std::string new_uuid();

} // namespace peersync::policy
