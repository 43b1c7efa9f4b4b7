// Which packets pass a test, once earlier rules have rewritten them.
#pragma once

#include "agent/import/results.hpp"

namespace nkprobe::imports {

class Matcher {
 public:
  // With a `packet`, every set is kSkip or kDrop, and stands for that packet or for none.
  Matcher(SppManager& spps, bool ipv6, const Packet* packet)
      : spps_(spps), ipv6_(ipv6), packet_(packet) {}

  // The members of `packets` that pass; nothing if that cannot be told.
  std::optional<Spp> passing(Spp packets, const Test& test, const Settings& settings) const;

 private:
  std::optional<ValueSet> sent_values(Spp packets, const Term& term, const ValueSet& values) const;

  SppManager& spps_;
  bool ipv6_;
  const Packet* packet_;
};

}  // namespace nkprobe::imports
