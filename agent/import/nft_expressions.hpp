// The expressions of `nft -j`: what they name, and how nft would print them.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "agent/import/draft.hpp"
#include "agent/model/json.hpp"

namespace nkprobe::imports {

using NftSets =
    std::map<std::string, Json, std::less<>>;  // The elements of a table's sets and maps.

// Something that a rule looks at, such as "tcp dport" or "meta mark & 0xff".
struct NftSubject {
  std::optional<Key> key;  // Absent if it is the same for all packets of the config.
  std::string name;        // "ip saddr"
  std::optional<Unsigned> mask;
  bool as_sent = false;
};

// Also requires the protocol that has the subject. All of these throw Unsupported.
NftSubject nft_subject(const Json& expression, Draft& draft);
std::vector<NftSubject> nft_subjects(const Json& expression, Draft& draft);  // Of a concatenation.

Value nft_value(const NftSubject& subject, const Json& value, Draft& draft);
// For one element of a set or one key of a map.
Tests nft_element_tests(const std::vector<NftSubject>& subjects, const Json& element, Draft& draft);
// Of a named or an anonymous set or map; none for anything else.
const Json* nft_elements(const Json& expression, const NftSets& sets);

void read_nft_match(const Json& match, const NftSets& sets, Draft& draft);

std::string nft_text(const Json& expression);

}  // namespace nkprobe::imports
