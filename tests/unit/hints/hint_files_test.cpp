#include <gtest/gtest.h>

#include <cstdint>
#include <string>

#include "agent/config/config.hpp"
#include "agent/text/files.hpp"
#include "probes/pcap_file.hpp"
#include "tests/support/matchers.hpp"
#include "tests/support/scratch.hpp"

namespace nkprobe {
namespace {

using namespace std::string_literals;

// A UDP packet from 10.0.0.1 to 10.0.0.`host`, port 53.
std::string udp_to(char host) {
  return "\x45\0\0\x1c\0\0\0\0\x40\x11\0\0\x0a\0\0\x01\x0a\0\0"s + host +
         "\x30\x39\0\x35\0\x08\0\0"s;
}
std::string in_ethernet(const std::string& packet) {
  return std::string(12, '\2') + "\x08\0"s + packet;
}

struct Pcapng {
  bool big_endian = false;

  std::string number(std::size_t value, std::size_t size = 4) const {
    std::string bytes;
    for (std::size_t i = 0; i < size; ++i) bytes += static_cast<char>(value >> (8 * i));
    return big_endian ? std::string(bytes.rbegin(), bytes.rend()) : bytes;
  }
  std::string block(std::uint32_t type, std::string body) const {
    body.resize((body.size() + 3) / 4 * 4);
    return number(type) + number(body.size() + 12) + body + number(body.size() + 12);
  }
  std::string section() const {
    return block(0x0A0D0D0A,
                 number(0x1A2B3C4D) + number(1, 2) + number(0, 2) + std::string(8, '\xFF'));
  }
  std::string interface(std::size_t link_type) const {
    return block(1, number(link_type, 2) + number(0, 2) + number(1000 + link_type));
  }
  std::string packet(std::size_t from, const std::string& frame) const {
    return block(6,
                 number(from) + number(0, 8) + number(frame.size()) + number(frame.size()) + frame);
  }
};

class HintFiles : public testing::Test {
 protected:
  Config load() {
    write_atomically(scratch.path() / "c.yaml",
                     "ports: [{switch: r, port: 1, interface: to-r}]\nhints: {files: [hints]}\n"
                     "fields: {ip.dst: 10.0.0.0/8, ip.proto: udp, l4.dport: 1-1000}\n");
    return load_config(scratch.path() / "c.yaml");
  }
  Config load(const std::string& hints) {
    write_atomically(scratch.path() / "hints", hints);
    return load();
  }
  static std::vector<int> hosts_in(const Config& config) {
    std::vector<int> hosts;
    for (const auto& packet : config.hint_packets) {
      hosts.push_back(static_cast<int>(packet.at(config.schema.field_named("ip.dst")) & 0xFF));
    }
    return hosts;
  }

  Scratch scratch;
};

TEST_F(HintFiles, ATextGivesTheValuesThatAreInScope) {
  const Config config =
      load("permit udp 192.0.2.0 0.0.0.255 10.1.0.0 0.0.255.255 eq domain 5353\n");
  EXPECT_TRUE(config.hints[config.schema.field_named("ip.dst")] ==
              (std::vector<Range>{{0x0A010000, 0x0A01FFFF}}));
  EXPECT_TRUE(config.hints[config.schema.field_named("l4.dport")] ==
              (std::vector<Range>{{53, 53}}));
}

TEST_F(HintFiles, PcapngMayMixLinkTypesAndByteOrders) {
  const Pcapng little;
  const Pcapng big{true};
  const std::string file = little.section() + little.interface(1) + little.interface(189) +
                           little.interface(113) + little.packet(0, in_ethernet(udp_to(2))) +
                           little.packet(1, udp_to(9)) + little.block(5, "statistics") +
                           little.packet(2, std::string(16, '\0') + udp_to(3)) + big.section() +
                           big.interface(101) + big.packet(0, udp_to(4)) +
                           big.block(3, big.number(28) + udp_to(5));
  EXPECT_EQ(hosts_in(load(file)), (std::vector{2, 3, 4, 5}));
  EXPECT_TRUE(says(refusal_of([&] { load(file.substr(0, file.size() - 5)); }), "cut off"));
  EXPECT_TRUE(says(refusal_of([&] { load(file + big.packet(1, udp_to(6))); }), "damaged"));
  EXPECT_TRUE(says(refusal_of([&] { load(big.section() + big.interface(189)); }), "link type"));
}

TEST_F(HintFiles, APcapIsReadAsItWasWritten) {
  const std::string frame = in_ethernet(udp_to(7));
  probes::write_pcap(scratch.path() / "hints", {{1, {frame.begin(), frame.end()}}});
  EXPECT_EQ(hosts_in(load()), std::vector{7});
}

}  // namespace
}  // namespace nkprobe
