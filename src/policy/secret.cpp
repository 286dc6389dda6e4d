#include "policy/secret.hpp"

#include "base/error.hpp"
#include "base/text.hpp"

#include <sodium.h>

#include <array>

namespace peersync::policy {
namespace {

// This is OWASP's minimum for Argon2id. A database worker spends that much on every request with a password.
constexpr unsigned long long argon2_passes = 2;
constexpr std::size_t argon2_memory = std::size_t{19} * 1024 * 1024;

template <std::size_t Size>
using Bytes = std::array<unsigned char, Size>;

void start_sodium() {
    if (sodium_init() < 0) {
        throw Error{Reason::internal_error, "could not initialize libsodium"};
    }
}

template <std::size_t Size>
Bytes<Size> random_bytes() {
    start_sodium();
    Bytes<Size> bytes{};
    randombytes_buf(bytes.data(), bytes.size());
    return bytes;
}

template <std::size_t Size>
std::string hex(const Bytes<Size>& bytes) {
    std::array<char, 2 * Size + 1> text{};
    return sodium_bin2hex(text.data(), text.size(), bytes.data(), bytes.size());
}

const unsigned char* bytes_of(std::string_view text) {
    return reinterpret_cast<const unsigned char*>(text.data());
}

Bytes<crypto_hash_sha256_BYTES> sha256(std::string_view bytes) {
    Bytes<crypto_hash_sha256_BYTES> digest{};
    crypto_hash_sha256(digest.data(), bytes_of(bytes), bytes.size());
    return digest;
}

Bytes<crypto_secretbox_KEYBYTES> sealing_key(std::string_view key) {
    Bytes<crypto_secretbox_KEYBYTES> derived{};
    crypto_generichash(derived.data(), derived.size(), bytes_of(key), key.size(), nullptr, 0);
    return derived;
}

} // namespace

std::string new_token() {
    constexpr int variant = sodium_base64_VARIANT_URLSAFE_NO_PADDING;
    constexpr std::size_t size = 32;
    std::array<char, sodium_base64_ENCODED_LEN(size, variant)> text{};
    return sodium_bin2base64(text.data(), text.size(), random_bytes<size>().data(), size, variant);
}

std::string credential_of(std::string_view token) {
    return sha256_hex(trimmed(token));
}

std::string verifier_of(std::string_view credential) {
    return sha256_hex(lowered(trimmed(credential)));
}

std::string sha256_hex(std::string_view bytes) {
    return hex(sha256(bytes));
}

std::string signature_of(std::string_view text, std::string_view key) {
    Bytes<crypto_auth_hmacsha256_BYTES> signature{};
    crypto_auth_hmacsha256(signature.data(), reinterpret_cast<const unsigned char*>(text.data()), text.size(),
                           sha256(key).data());
    return hex(signature);
}

bool same_secret(std::string_view one, std::string_view other) {
    return crypto_verify_32(sha256(one).data(), sha256(other).data()) == 0;
}

std::string hash_password(std::string_view password) {
    start_sodium();
    std::array<char, crypto_pwhash_STRBYTES> hash{};
    if (crypto_pwhash_str_alg(hash.data(), password.data(), password.size(), argon2_passes, argon2_memory,
                              crypto_pwhash_ALG_ARGON2ID13) != 0) {
        throw std::bad_alloc{};
    }
    return hash.data();
}

bool password_matches(const std::string& hash, std::string_view password) {
    start_sodium();
    return crypto_pwhash_str_verify(hash.c_str(), password.data(), password.size()) == 0;
}

std::string sealed(std::string_view text, std::string_view key) {
    start_sodium();
    std::string bytes(crypto_secretbox_NONCEBYTES + crypto_secretbox_MACBYTES + text.size(), '\0');
    auto* nonce = reinterpret_cast<unsigned char*>(bytes.data());
    randombytes_buf(nonce, crypto_secretbox_NONCEBYTES);
    crypto_secretbox_easy(nonce + crypto_secretbox_NONCEBYTES, bytes_of(text), text.size(), nonce,
                          sealing_key(key).data());
    return bytes;
}

std::optional<std::string> unsealed(std::string_view bytes, std::string_view key) {
    start_sodium();
    if (bytes.size() < crypto_secretbox_NONCEBYTES + crypto_secretbox_MACBYTES) {
        return std::nullopt;
    }
    const std::string_view box = bytes.substr(crypto_secretbox_NONCEBYTES);
    std::string text(box.size() - crypto_secretbox_MACBYTES, '\0');
    const int failed =
        crypto_secretbox_open_easy(reinterpret_cast<unsigned char*>(text.data()), bytes_of(box), box.size(),
                                   bytes_of(bytes), sealing_key(key).data());
    return failed == 0 ? std::optional{std::move(text)} : std::nullopt;
}

std::string new_uuid() {
    auto bytes = random_bytes<16>();
    bytes[6] = (bytes[6] & 0x0fU) | 0x40U;
    bytes[8] = (bytes[8] & 0x3fU) | 0x80U;
    std::string text = hex(bytes);
    for (const std::size_t position : {8, 13, 18, 23}) {
        text.insert(position, 1, '-');
    }
    return text;
}

} // namespace peersync::policy
