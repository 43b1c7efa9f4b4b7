#include "probes/capture_filter.hpp"

#include <linux/if_packet.h>

#include <array>
#include <initializer_list>

#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

// IKE, OpenVPN, IPsec in UDP, GRE in UDP, VXLAN and its variants, Geneve, and MPLS in UDP.
constexpr std::array kUdpTunnelPorts{500U, 1194U, 4500U, 4754U, 4789U, 4790U, 6081U, 6635U, 8472U};
// How VXLAN, and WireGuard's handshake and data, start on any port.
constexpr std::array kUdpTunnelWords{0x0800'0000U, 0x0100'0000U, 0x0400'0000U};

// A is the accumulator, and X the offset of the transport header. A load past the end of the frame
// drops it, so within each step the tests go from the front of the frame to its back.
class FilterWriter {
 public:
  explicit FilterWriter(std::uint32_t snap) : snap_(snap) {}

  void put(int operation, std::uint32_t operand = 0, std::uint8_t if_so = 0,
           std::uint8_t if_not = 0) {
    code_.push_back({static_cast<std::uint16_t>(operation), if_so, if_not, operand});
  }
  void load_property(int property) {
    put(BPF_LD | BPF_W | BPF_ABS, static_cast<std::uint32_t>(SKF_AD_OFF + property));
  }
  void load_transport(int size, std::uint32_t offset) { put(BPF_LD | size | BPF_IND, offset); }
  void mask(std::uint32_t bits) { put(BPF_ALU | BPF_AND | BPF_K, bits); }
  void pass() { put(BPF_RET | BPF_K, snap_); }

  void pass_if(std::uint32_t operand, int test = BPF_JEQ) {
    put(BPF_JMP | test | BPF_K, operand, 0, 1);
    pass();
  }

  void pass_unless(std::initializer_list<std::uint32_t> values) {
    auto left = static_cast<std::uint8_t>(values.size());
    for (const std::uint32_t value : values) put(BPF_JMP | BPF_JEQ | BPF_K, value, left--, 0);
    pass();
  }

  // The body, of at most 255 instructions, runs if the saved number is `value`.
  template <typename Body>
  void when_saved(int slot, std::uint32_t value, const Body& body) {
    put(BPF_LD | BPF_MEM, static_cast<std::uint32_t>(slot));
    put(BPF_JMP | BPF_JEQ | BPF_K, value);
    const std::size_t first = code_.size();
    body();
    code_[first - 1].jf = static_cast<std::uint8_t>(code_.size() - first);
  }

  FilterCode drop_the_rest() {
    put(BPF_RET | BPF_K, 0);
    return code_;
  }

 private:
  std::uint32_t snap_;
  FilterCode code_;
};

enum Slot : std::uint8_t { kEtherTypeSlot, kProtocolSlot };

void find_transport(FilterWriter& code, std::uint32_t link_header) {
  code.load_property(SKF_AD_PROTOCOL);
  code.put(BPF_ST, kEtherTypeSlot);
  code.pass_unless({kEtherIpv4, kEtherIpv6});
  code.put(BPF_LDX | BPF_IMM, link_header + kIpv6Size);
  code.put(BPF_LD | BPF_B | BPF_ABS, link_header + 6);
  code.put(BPF_ST, kProtocolSlot);
  code.when_saved(kEtherTypeSlot, kEtherIpv4, [&] {
    code.put(BPF_LDX | BPF_B | BPF_MSH, link_header);
    code.put(BPF_MISC | BPF_TXA);
    code.put(BPF_ALU | BPF_ADD, link_header);
    code.put(BPF_MISC | BPF_TAX);
    code.put(BPF_LD | BPF_B | BPF_ABS, link_header + 9);
    code.put(BPF_ST, kProtocolSlot);
  });
  code.put(BPF_LD | BPF_MEM, kProtocolSlot);
}

void pass_answers_and_tunnels(FilterWriter& code, const PrefixCover& our_ports) {
  code.load_transport(BPF_H, 2);
  for (const std::uint32_t port : kUdpTunnelPorts) code.pass_if(port);
  code.mask(static_cast<std::uint32_t>(our_ports.mask));
  for (const Address ports : our_ports.prefixes) code.pass_if(static_cast<std::uint32_t>(ports));
  code.load_transport(BPF_W, kUdpSize);
  for (const std::uint32_t word : kUdpTunnelWords) code.pass_if(word);
}

// A rewritten protocol or an unknown tunnel moves a tag, or a SYN's window, to any even offset.
void pass_marks(FilterWriter& code, std::uint32_t snap) {
  for (std::uint32_t offset = 0; offset + kEthernetSize + kIpv4Size < snap; offset += 2) {
    code.load_transport(BPF_H, offset);
    code.put(BPF_JMP | BPF_JEQ | BPF_K, kTagMagic >> 16, 1, 0);
    code.pass_if(kSynWindow);
  }
}

}  // namespace

FilterCode outgoing_filter(std::uint32_t snap) {
  FilterWriter code(snap);
  code.load_property(SKF_AD_PKTTYPE);
  code.pass_if(PACKET_OUTGOING);
  return code.drop_the_rest();
}

FilterCode interest_filter(const Interest& interest, std::uint32_t link_header,
                           std::uint32_t snap) {
  FilterWriter code(snap);
  find_transport(code, link_header);
  code.pass_unless({kTcp, kUdp, kIcmp, kIcmpv6});
  code.when_saved(kProtocolSlot, kTcp, [&] {
    code.load_transport(BPF_B, 13);
    code.pass_if(kTcpSyn | kTcpRst, BPF_JSET);
  });
  code.when_saved(kProtocolSlot, kUdp,
                  [&] { pass_answers_and_tunnels(code, interest.parts[Interest::kSourcePorts]); });
  for (const bool ipv6 : {false, true}) {
    code.when_saved(kProtocolSlot, ipv6 ? kIcmpv6 : kIcmp, [&] {
      code.load_transport(BPF_B, 0);
      code.pass_unless({echo_request(ipv6), echo_reply(ipv6)});
    });
  }
  pass_marks(code, snap);
  return code.drop_the_rest();
}

}  // namespace nkprobe::probes
