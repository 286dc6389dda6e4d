#include "policy/code.hpp"

#include <sodium.h>

namespace peersync::policy {
namespace {

constexpr std::string_view alphabet = "23456789ABCDEFGHJKMNPQRSTUVWXYZ";
constexpr std::size_t code_length = 8;

} // namespace

std::string new_code() {
    std::string code;
    while (code.size() < code_length) {
        code += alphabet[randombytes_uniform(alphabet.size())];
    }
    return code;
}

std::optional<std::string> read_code(std::string_view typed) {
    std::string code;
    for (const char c : typed) {
        // Word processors put in spaces and dashes that are not ASCII, so such bytes are skipped too.
        const auto byte = static_cast<unsigned char>(c);
        if (byte > ' ' && byte < 0x80 && c != '-') {
            code += c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c;
        }
    }
    const bool fits = code.size() == code_length && code.find_first_not_of(alphabet) == std::string::npos;
    return fits ? std::optional{code} : std::nullopt;
}

} // namespace peersync::policy
