// Members of sets of a device's packets.
#pragma once

#include <vector>

#include "agent/config/random.hpp"
#include "agent/import/intent.hpp"

namespace nkprobe::imports {

// No set that it is given may be empty.
class Picker {
 public:
  Picker(Intent& intent, Random& random) : intent_(intent), spps_(intent.spps()), random_(random) {}

  // Each range of a key is as likely as any other, however small.
  Packet draw(Spp packets);
  // Few packets among which each of the keys has its lowest value, and its highest.
  void add_corners(Spp packets, const std::vector<Key>& keys, std::vector<Packet>& corners);

  ValueSet values(Spp packets, Key key) const;
  Spp where(Spp packets, Key key, const ValueSet& values);

 private:
  Intent& intent_;
  SppManager& spps_;
  Random& random_;
};

}  // namespace nkprobe::imports
