#include "net/io/certificate.hpp"

#include "base/error.hpp"
#include "net/io/descriptor.hpp"
#include "wire/common/base64.hpp"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <unistd.h>

#include <array>
#include <cstring>
#include <fstream>
#include <iterator>

namespace peersync::net {
namespace {

template <class T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

std::string openssl_failure() {
    const unsigned long code = ERR_get_error();
    ERR_clear_error();
    if (ERR_SYSTEM_ERROR(code)) {
        return std::strerror(ERR_GET_REASON(code));
    }
    const char* reason = ERR_reason_error_string(code);
    return reason != nullptr ? reason : system_failure();
}

void expect(bool done, std::string_view step, const std::string& file) {
    if (!done) {
        throw Error{Reason::invalid_argument, "could not {} \"{}\": {}", step, file, openssl_failure()};
    }
}

/// Peers know the certificate by its key, so it names no host and never expires.
bool fill_and_sign(X509* certificate, EVP_PKEY* key) {
    X509_NAME* name = X509_get_subject_name(certificate);
    const auto* common_name = reinterpret_cast<const unsigned char*>("pg_peersync");
    return X509_set_version(certificate, X509_VERSION_3) == 1 &&
           ASN1_INTEGER_set(X509_get_serialNumber(certificate), time(nullptr)) == 1 &&
           X509_gmtime_adj(X509_getm_notBefore(certificate), 0) != nullptr &&
           ASN1_TIME_set_string(X509_getm_notAfter(certificate), "99991231235959Z") == 1 &&
           X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, common_name, -1, -1, 0) == 1 &&
           X509_set_issuer_name(certificate, name) == 1 && X509_set_pubkey(certificate, key) == 1 &&
           X509_sign(certificate, key, EVP_sha256()) > 0;
}

void write_self_signed(const std::string& file) {
    const Owned<EVP_PKEY> key{EVP_EC_gen("P-256"), EVP_PKEY_free};
    const Owned<X509> certificate{X509_new(), X509_free};
    expect(key && certificate && fill_and_sign(certificate.get(), key.get()), "make the certificate", file);
    const Owned<BIO> pem{BIO_new(BIO_s_mem()), BIO_free_all};
    expect(pem && PEM_write_bio_X509(pem.get(), certificate.get()) == 1 &&
               PEM_write_bio_PrivateKey(pem.get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr) == 1,
           "encode the certificate", file);
    char* text = nullptr;
    const auto size = static_cast<std::size_t>(BIO_get_mem_data(pem.get(), &text));
    write_pem(file, {text, size});
}

} // namespace

TlsCertificate TlsCertificate::load(const std::string& certificate_file, const std::string& key_file) {
    ERR_clear_error();
    TlsCertificate loaded;
    loaded.context_ = {SSL_CTX_new(TLS_server_method()), SSL_CTX_free};
    SSL_CTX* context = loaded.context();
    expect(context != nullptr, "set up TLS for", certificate_file);
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    // OpenSSL would otherwise ask for a passphrase at a terminal, and wait.
    SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return -1; });

    expect(SSL_CTX_use_certificate_chain_file(context, certificate_file.c_str()) == 1, "load the certificate",
           certificate_file);
    expect(SSL_CTX_use_PrivateKey_file(context, key_file.c_str(), SSL_FILETYPE_PEM) == 1 &&
               SSL_CTX_check_private_key(context) == 1,
           "load the certificate's key", key_file);
    return loaded;
}

TlsCertificate TlsCertificate::self_signed(const std::string& file) {
    if (access(file.c_str(), F_OK) != 0) {
        write_self_signed(file);
    }
    return load(file, file);
}

std::optional<std::string> TlsCertificate::pin() const {
    X509* certificate = SSL_CTX_get0_certificate(context());
    return X509_self_signed(certificate, 0) == 1 ? std::optional{pin_of(*certificate)} : std::nullopt;
}

std::optional<std::string> read_pem(const std::string& file) {
    std::ifstream input{file};
    return input ? std::optional{std::string{std::istreambuf_iterator<char>{input}, {}}} : std::nullopt;
}

void write_pem(const std::string& file, std::string_view pem) {
    const std::string draft = fmt::format("{}.{}", file, getpid());
    // The server's umask takes the group's right away, unless the whole data directory grants it.
    const Descriptor output{open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0640)};
    expect(static_cast<bool>(output), "create", draft);
    const bool is_written = write(output.number(), pem.data(), pem.size()) == std::ssize(pem) &&
                            fsync(output.number()) == 0 && rename(draft.c_str(), file.c_str()) == 0;
    if (!is_written) {
        // The draft may hold the private key.
        const int failure = errno;
        unlink(draft.c_str());
        errno = failure;
    }
    expect(is_written, "write", file);
}

std::string pin_of(const X509& certificate) {
    unsigned char* key = nullptr;
    const int key_bytes = i2d_X509_PUBKEY(X509_get_X509_PUBKEY(&certificate), &key);
    std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
    SHA256(key, static_cast<std::size_t>(std::max(key_bytes, 0)), digest.data());
    OPENSSL_free(key);
    return wire::to_base64url(std::string{digest.begin(), digest.end()});
}

bool is_trusted(X509& authority, const char* file, const char* folder) {
    const Owned<X509_STORE> store{X509_STORE_new(), X509_STORE_free};
    const Owned<X509_STORE_CTX> check{X509_STORE_CTX_new(), X509_STORE_CTX_free};
    if (!store || !check) {
        throw std::bad_alloc{};
    }
    // What cannot be read vouches for nobody.
    X509_STORE_load_file(store.get(), file);
    X509_STORE_load_path(store.get(), folder);
    X509_STORE_set_flags(store.get(), X509_V_FLAG_PARTIAL_CHAIN);
    const bool trusted = X509_STORE_CTX_init(check.get(), store.get(), &authority, nullptr) == 1 &&
                         X509_verify_cert(check.get()) == 1;
    ERR_clear_error();
    return trusted;
}

} // namespace peersync::net
