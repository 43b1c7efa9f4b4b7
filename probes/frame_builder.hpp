// Probes as Ethernet frames.
#pragma once

#include <array>
#include <string_view>
#include <vector>

#include "probes/headers.hpp"

namespace nkprobe::probes {

inline constexpr std::size_t kLongestContact = 200;

// Frames back to back in one buffer, which keeps its memory when cleared.
class FrameBatch {
 public:
  std::uint8_t* append(std::size_t size);  // Zeroed, and valid until the next append.
  void append(Bytes frame);
  void clear();
  std::size_t size() const { return ends_.size(); }
  Bytes operator[](std::size_t index) const;

 private:
  std::vector<std::uint8_t> bytes_;
  std::vector<std::size_t> ends_;
};

// libtins serialises one template for each family and transport; a probe is a patched copy.
class FrameBuilder {
 public:
  // The contact follows the tag in every payload; a SYN has none. Throws SetupError if it is too
  // long.
  explicit FrameBuilder(std::string_view contact);

  // `trunk` is an outer VLAN tag, or kNoVlan.
  void build(const Headers& headers, Tag tag, std::int16_t trunk, FrameBatch& out,
             const Extras& extras = {}) const;
  // An untagged reset of the flow, as its client would send it.
  void build_reset(Headers flow, std::uint32_t sequence, std::int16_t trunk, FrameBatch& out) const;

 private:
  enum Transport : std::uint8_t {
    kBare,
    kWithUdp,
    kWithTcp,
    kWithIcmp,
    kWithSyn,
    kWithReset,
    kWithExtension,
    kTransports
  };
  static Transport transport_of(const Headers& headers);

  std::array<std::array<std::vector<std::uint8_t>, kTransports>, 2> templates_;  // From IP on.
  std::size_t payload_size_ = 0;
  std::uint32_t payload_sum_ = 0;
};

// Appends a frame with these addresses and tags around the packet, and returns the packet's copy.
std::uint8_t* append_ethernet(const Headers& headers, std::int16_t trunk, std::uint16_t ether_type,
                              Bytes packet, FrameBatch& out);

}  // namespace nkprobe::probes
