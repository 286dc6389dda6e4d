// This unit makes a column's values from a sender's bytes, exactly or not at all. The bytes reach a column
// only through a type's own input or receive function.
#pragma once

#include "tables/values/exact_cast.hpp"
#include "wire/common/table_description.hpp"

namespace peersync::tables {

/// Where the bytes of a value come from.
enum class Form {
    /// From the send function of a portable type.
    binary,
    /// From the output function of the sender's type.
    printed,
    /// As a person or another program wrote it.
    written,
};

class ValueDecoder {
public:
    /// Throws `type_mismatch`.
    ValueDecoder(const wire::ColumnDescription& source, Form form, const pg::ColumnType& target,
                 int encoding);

    /// Call this inside pg::BinaryEncoding, and inside pg::CanonicalText unless the form is `written`.
    /// The byte after `bytes` must be writable.
    Datum decode(std::span<char> bytes);

    /// Returns the value as the sender has it, for a report on one that cannot be decoded.
    pg::Value as_sent(std::span<char> bytes);

private:
    Datum receive(std::span<char> bytes);
    Datum parse(std::span<char> bytes);
    void refuse_changed(const char* text, Datum value);

    Form form_;
    /// The target has money, and the text has amounts for it.
    bool reads_amounts_ = false;
    /// The target has money, which its input function may round.
    bool may_round_money_ = false;
    int encoding_;
    Oid target_type_;
    pg::ColumnType target_base_;
    /// What the bytes are read as, before any cast.
    pg::ColumnType read_as_;
    FmgrInfo reader_{};
    Oid reader_parameter_ = InvalidOid;
    std::optional<ExactCast> cast_;
    /// Set where only printing a value again can show that it has arrived whole.
    std::optional<FmgrInfo> reprint_;
    void* domain_cache_ = nullptr;
    MemoryContext memory_ = CurrentMemoryContext;
};

} // namespace peersync::tables
