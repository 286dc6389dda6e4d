#include "policy/secret.hpp"

#include <gtest/gtest.h>

namespace peersync::policy {
namespace {

TEST(Secret, TokensAreRandomAndFitAUrl) {
    const std::string token = new_token();
    EXPECT_EQ(token.size(), 43U);
    EXPECT_EQ(token.find_first_of("+/="), std::string::npos);
    EXPECT_NE(token, new_token());
}

TEST(Secret, TheCredentialIsTheTokensSha256) {
    EXPECT_EQ(credential_of(" abc\n"), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

TEST(Secret, TheVerifierIsNoCredential) {
    const std::string credential = credential_of("abc");
    EXPECT_NE(verifier_of(credential), credential);
    EXPECT_NE(verifier_of(verifier_of(credential)), verifier_of(credential));
    EXPECT_EQ(verifier_of("BA78"), verifier_of("ba78"));
}

TEST(Secret, APrefixIsNotTheSecret) {
    EXPECT_TRUE(same_secret("sesame", "sesame"));
    EXPECT_FALSE(same_secret("sesame", "sesam"));
    EXPECT_FALSE(same_secret("", "sesame"));
}

TEST(Secret, PasswordsAreSaltedArgon2id) {
    const std::string hash = hash_password("sesame");
    EXPECT_TRUE(hash.starts_with("$argon2id$"));
    EXPECT_NE(hash, hash_password("sesame"));
    EXPECT_TRUE(password_matches(hash, "sesame"));
    EXPECT_FALSE(password_matches(hash, "Sesame"));
    EXPECT_FALSE(password_matches("sesame", "sesame"));
}

TEST(Sealing, OpensOnlyWithItsKeyAndUnchanged) {
    const std::string bytes = sealed("a private key", "key");
    EXPECT_EQ(unsealed(bytes, "key"), "a private key");
    EXPECT_EQ(bytes.find("private"), std::string::npos);
    EXPECT_NE(sealed("a private key", "key"), bytes);
    EXPECT_EQ(unsealed(bytes, "another key"), std::nullopt);
    EXPECT_EQ(unsealed(bytes + 'x', "key"), std::nullopt);
    EXPECT_EQ(unsealed("short", "key"), std::nullopt);
}

} // namespace
} // namespace peersync::policy
