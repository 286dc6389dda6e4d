#include "masks/personal_data.hpp"

#include "masks/value_shapes.hpp"

#include <algorithm>
#include <map>

namespace peersync::masks {
namespace {

using wire::Json;

struct Category {
    std::string_view kind;
    /// The mask as JSON.
    std::string_view mask;
    /// The names that suggest it, without their underscores. A name counts if it has one of them as words.
    std::string_view names;
    /// The types that it comes in besides text.
    std::vector<ValueKind> types = {};
    bool (*has_shape)(std::string_view) = nullptr;
};

/// The first category that fits wins, so `email_address` is no street and `user_name` no full name.
const std::vector<Category>& categories() {
    using enum ValueKind;
    // clang-format off
    static const std::vector<Category> all{
        {"secret", R"("hash")", "password passwd pwd passphrase secret secrets token tokens apikey accesskey privatekey "
         "sessionkey secretkey credential credentials salt otp totp cvv cvc pincode backupcodes recoverycodes",
         {uuid, bytes}, is_secret},
        {"email", R"("email")", "email emails mail", {}, is_email},
        {"ip", R"("ip")", "ip ips ipaddress ipaddr ipv4 ipv6 remoteaddr", {inet, cidr}, is_ip_address},
        {"card", R"("card")", "creditcard cardnumber cardno cardnum ccnumber ccnum pan", {integer}, is_card_number},
        {"national_id", R"("hash")", "ssn socialsecurity nationalid taxid taxnumber passport driverslicense "
         "driverlicense licensenumber nino", {integer}, is_social_security_number},
        {"bank_account", R"("hash")", "iban bankaccount accountnumber routingnumber", {integer}, is_iban},
        {"phone", R"("phone")", "phone phones telephone tel mobile cellphone fax msisdn", {integer}, is_phone_number},
        {"username", R"("hash")", "username login nickname screenname"},
        {"first_name", R"("first_name")", "firstname givenname forename middlename fname"},
        {"last_name", R"("last_name")", "lastname surname familyname maidenname lname"},
        {"company", R"("company")", "company companyname employer organizationname organisationname"},
        {"full_name", R"("full_name")", "fullname displayname realname legalname customername contactname clientname "
         "patientname employeename authorname ownername recipientname billingname shippingname holdername cardholder",
         {}, is_persons_name},
        {"birth_date", R"({"shift": "365 days"})", "birthdate birthday dateofbirth dob born", {date, timestamp}},
        {"postcode", R"("hash")", "postcode postalcode zip zipcode", {integer}},
        {"city", R"("city")", "city town district birthplace"},
        {"street", R"("street")", "street address addresses addr", {}, is_street_address},
        {"location", R"({"noise": 0.01})", "latitude longitude lat lng lon", {decimal, floating}},
        {"income", R"({"noise": 0.2})", "salary wage income", {integer, decimal, floating}},
        {"photo", R"("null")", "photo picture avatar signature", {bytes}},
        {"text", R"("text")", "note notes comment comments bio biography remarks diagnosis"}};
    // clang-format on
    return all;
}

const Category& category_named(std::string_view kind) {
    return *std::ranges::find(categories(), kind, &Category::kind);
}

/// Splits `homeEmail2` or `home_email_2` into `home` and `email`.
std::vector<std::string> words_of(std::string_view name) {
    std::string spaced;
    for (std::size_t i = 0; i < name.size(); ++i) {
        const char c = name[i];
        const bool is_capital = c >= 'A' && c <= 'Z';
        const bool is_version = i > 0 && name[i - 1] == 'v' && (c == '4' || c == '6');
        spaced += is_capital && i > 0 && name[i - 1] >= 'a' ? " " : "";
        spaced += is_capital || (c >= 'a' && c <= 'z') || is_version ? c : ' ';
    }
    return split(lowered(spaced), ' ');
}

/// Whether the list has a run of the words, joined.
bool has_any_of(const std::vector<std::string>& words, std::string_view list) {
    const std::string padded = fmt::format(" {} ", list);
    for (std::size_t first = 0; first < words.size(); ++first) {
        std::string run;
        for (std::size_t last = first; last < words.size(); ++last) {
            if (padded.find(' ' + (run += words[last]) + ' ') != std::string::npos) {
                return true;
            }
        }
    }
    return false;
}

bool comes_in(const Category& category, ValueKind kind) {
    return kind == ValueKind::text || std::ranges::count(category.types, kind) > 0;
}

/// `owner` is the name of the table, or of the JSON object that has this member.
const Category* by_name(std::string_view owner, std::string_view name, ValueKind kind) {
    const std::vector<std::string> words = words_of(name);
    // A name that ends like `token_type` or `address_id` is about such data, and does not hold it.
    const bool is_about =
        !words.empty() && !has_any_of(words, "nationalid taxid") &&
        has_any_of({words.back()}, "id ids uuid type kind status state count format enabled "
                                   "verified at template country provider algorithm");
    if (words.empty() || is_about) {
        return nullptr;
    }
    if (words == std::vector<std::string>{"name"} && kind == ValueKind::text) {
        std::vector<std::string> owners = words_of(owner);
        owners.erase(owners.begin(), owners.end() - (owners.empty() ? 0 : 1));
        if (has_any_of(owners,
                       "user users customer customers client clients person people persons member members "
                       "employee employees staff patient patients contact contacts author authors student "
                       "students guest guests profile profiles recipient subscriber subscribers")) {
            return &category_named("full_name");
        }
        return has_any_of(owners, "company companies") ? &category_named("company") : nullptr;
    }
    const auto found = std::ranges::find_if(categories(), [&](const Category& category) {
        return comes_in(category, kind) && has_any_of(words, category.names);
    });
    return found == categories().end() ? nullptr : &*found;
}

bool mentions_personal_data(std::string text) {
    const bool is_prose = text.find(' ') != std::string::npos;
    std::ranges::replace_if(
        text, [](char c) { return std::string_view{"\n\t,;<>\"'="}.find(c) != std::string::npos; }, ' ');
    return std::ranges::any_of(split(text, ' '), [&](std::string_view word) {
        word = word.substr(0, word.find_last_not_of(".!?):") + 1);
        return is_email(word) || is_secret(word) ||
               (is_prose && (is_card_number(word) || is_social_security_number(word) || is_iban(word) ||
                             is_phone_number(word)));
    });
}

const Category* by_values(ValueKind kind, const std::vector<std::string>& values) {
    for (const Category& category : categories()) {
        // Only some names and streets can be recognised, and one number in ten passes for a card.
        const bool is_rarely_known = category.kind == "full_name" || category.kind == "street";
        if (category.has_shape != nullptr && comes_in(category, kind) &&
            std::ranges::count_if(values, category.has_shape) * (is_rarely_known ? 5 : 2) >
                std::ssize(values)) {
            return &category;
        }
    }
    return kind == ValueKind::text && std::ranges::any_of(values, mentions_personal_data)
               ? &category_named("text")
               : nullptr;
}

/// The values at one path of the sampled documents.
struct Leaves {
    const Category* named = nullptr;
    std::vector<std::string> values;
};

/// Returns a path to the same key at any depth, since the keys above it may be users' names, and a later row
/// may have others. `name` says little by itself, and keeps the key above it.
std::string broadened(const std::string& path, bool is_key_data) {
    std::vector<JsonStep> steps = JsonPath::parse(path).steps;
    std::erase_if(steps, [](const JsonStep& step) { return step.kind == JsonStep::Kind::any_index; });
    std::string ending;
    for (; !steps.empty(); steps.pop_back()) {
        const bool is_field = steps.back().kind == JsonStep::Kind::key && !std::exchange(is_key_data, false);
        ending.insert(0, is_field ? step_to(steps.back().name) : ".*");
        if (is_field && lowered(steps.back().name) != "name") {
            return "$.**" + ending;
        }
    }
    return '$' + ending;
}

class DocumentSurvey {
public:
    void add(wire::JsonText node, const std::string& path, const std::string& name, const Category* named) {
        constexpr std::size_t max_paths = 2000;
        constexpr std::size_t max_path_bytes = 500;
        if (path.size() > max_path_bytes || (leaves_.size() >= max_paths && !leaves_.contains(path))) {
            is_too_varied_ = true;
        } else if (node.is_array()) {
            std::ranges::for_each(node.elements(),
                                  [&](auto element) { add(element, path + "[*]", name, named); });
        } else if (node.is_object()) {
            for (const auto& [key, member] : node.members()) {
                add_member(key, member, path, name, named);
            }
        } else if (!node.is_null() && node.raw() != "true" && node.raw() != "false") {
            Leaves& leaves = leaves_[path];
            leaves.named = named;
            leaves.values.push_back(text_of_scalar(node));
        }
    }

    [[nodiscard]] std::optional<Finding> finding(std::size_t documents) const {
        if (has_personal_keys_) {
            return Finding{
                "json", "its keys hold personal data", {"null", Json::object({{"constant", "{}"}})}};
        }
        Json paths = Json::object();
        std::vector<std::string> found;
        for (const auto& [path, leaves] : leaves_) {
            if (const Category* category =
                    leaves.named != nullptr ? leaves.named : by_values(ValueKind::text, leaves.values)) {
                // A key that one document has, and that says nothing of its value, is probably data.
                const bool is_data = leaves.named == nullptr && leaves.values.size() == 1 && documents >= 10;
                const std::string broad = broadened(path, is_data);
                if (paths[broad].is_null()) {
                    paths.set(broad, Json::parse(category->mask));
                    found.push_back(fmt::format("{} at {}", category->kind, broad));
                }
            }
        }
        if (found.empty()) {
            return std::nullopt;
        }
        if (is_too_varied_) {
            paths.set("$", "hash");
        }
        return Finding{"json", printable("it has " + joined(found)), {Json::object({{"json", paths}})}};
    }

private:
    void add_member(const std::string& key, wire::JsonText member, const std::string& path,
                    const std::string& owner, const Category* inherited) {
        const Category* named = by_name(owner, key, ValueKind::text);
        const bool is_personal = by_values(ValueKind::text, {key}) != nullptr;
        has_personal_keys_ = has_personal_keys_ || is_personal;
        // A key that is not spelt like a field's name is probably data, which a path must not show.
        const bool is_field =
            key.size() <= 40 &&
            std::ranges::count_if(key, [](char c) { return c <= '9'; }) <= (named != nullptr ? 3 : 1) &&
            !key.empty() && key[0] > '9';
        add(member, path + (is_field ? step_to(key) : ".*"), key, named != nullptr ? named : inherited);
    }

    std::map<std::string, Leaves> leaves_;
    bool has_personal_keys_ = false;
    bool is_too_varied_ = false;
};

std::optional<Finding> in_documents(const ColumnSample& sample) {
    const Category* named = by_name(sample.table, sample.column, ValueKind::text);
    DocumentSurvey survey;
    for (const std::string& document : sample.values) {
        try {
            survey.add(wire::JsonText{document}, "$", sample.column, named);
        } catch (const Error&) { // A key with an invalid escape says nothing of the other documents.
        }
    }
    std::optional<Finding> finding = survey.finding(sample.values.size());
    if (!finding && named != nullptr) {
        return Finding{std::string{named->kind},
                       "its name suggests it",
                       {Json::object({{"json", Json::object({{"$", Json::parse(named->mask)}})}})}};
    }
    return finding;
}

std::optional<Finding> in_scalars(const ColumnSample& sample) {
    const Category* named = by_name(sample.table, sample.column, sample.kind);
    const Category* shaped =
        sample.kind == ValueKind::inet ? &category_named("ip") : by_values(sample.kind, sample.values);
    // Values that are wholly of one kind say more than a name: an `address` may hold email addresses.
    const bool goes_by_values =
        shaped != nullptr && (named == nullptr || (shaped->kind != "text" && named->kind != "secret"));
    const Category* category = goes_by_values ? shaped : named;
    if (category == nullptr) {
        return std::nullopt;
    }
    const std::string_view reason = named == shaped   ? "its name and its values suggest it"
                                    : !goes_by_values ? "its name suggests it"
                                    : shaped->kind == "text"
                                        ? "some of its values mention personal data or secrets"
                                        : "its values look like it";
    return Finding{std::string{category->kind}, std::string{reason}, {Json::parse(category->mask)}};
}

} // namespace

std::optional<Finding> find_personal_data(const ColumnSample& sample) {
    std::optional<Finding> finding =
        sample.kind == ValueKind::json ? in_documents(sample) : in_scalars(sample);
    if (finding) {
        finding->masks.insert(finding->masks.end(), {"hash", "null", "omit"});
    }
    return finding;
}

} // namespace peersync::masks
