// Frames for the tests of this folder.
#pragma once

#include <string>
#include <vector>

#include "probes/frame_builder.hpp"

namespace nkprobe::probes {

using Frame = std::vector<std::uint8_t>;

inline constexpr Headers kUdpProbe{.src = 0xC0000202,
                                   .dst = 0x0A000001,
                                   .eth_src = 0x020000000001,
                                   .eth_dst = 0x020000000002,
                                   .sport = 1024,
                                   .dport = 53,
                                   .dscp = 46};

inline Frame from_hex(std::string_view hex) {
  Frame frame;
  for (std::size_t i = 0; i < hex.size(); i += 2) {
    frame.push_back(
        static_cast<std::uint8_t>(std::stoi(std::string(hex.substr(i, 2)), nullptr, 16)));
  }
  return frame;
}

inline Frame built(const Headers& headers, Tag tag, std::int16_t trunk = kNoVlan) {
  FrameBatch batch;
  FrameBuilder("").build(headers, tag, trunk, batch);
  return {batch[0].begin(), batch[0].end()};
}

}  // namespace nkprobe::probes
