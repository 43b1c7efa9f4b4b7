// Round trips a second from a config's first port to its second, by a bare loop or by the prober.
// Usage, inside a lab: bench_wire CONFIG bare|prober PACKETS
#include "agent/live/wire/wire.hpp"

#include <fmt/core.h>
#include <linux/if_packet.h>
#include <pcap/pcap.h>
#include <sys/socket.h>

#include <array>

#include "agent/config/defaults.hpp"
#include "agent/config/space.hpp"
#include "agent/live/wire/framing.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kBurst = 256;
constexpr std::size_t kBatch = 32768;

using Handle = std::unique_ptr<pcap_t, void (*)(pcap_t*)>;

Handle open_capture(const std::string& interface) {
  std::array<char, PCAP_ERRBUF_SIZE> error{};
  Handle handle(pcap_create(interface.c_str(), error.data()), pcap_close);
  if (!handle) throw std::runtime_error(error.data());
  pcap_set_snaplen(handle.get(), 256);
  pcap_set_immediate_mode(handle.get(), 1);
  if (pcap_activate(handle.get()) < 0) throw std::runtime_error(pcap_geterr(handle.get()));
  pcap_setnonblock(handle.get(), 1, error.data());
  const int on = 1;
  setsockopt(pcap_fileno(handle.get()), SOL_PACKET, PACKET_IGNORE_OUTGOING, &on, sizeof on);
  return handle;
}

// Both return how many packets came back, and the seconds that it took.
using Result = std::pair<std::size_t, double>;

double seconds_since(probes::Time start) {
  return std::chrono::duration<double>(probes::Clock::now() - start).count();
}

// The same few frames again and again, counted and not looked at.
Result bare_loop(const Config& config, std::size_t count) {
  const Space space(config);
  const Framing framing(config, {default_headers(config, config.ports[0], {.mac = 2}, {})});
  const probes::FrameBuilder builder("");
  probes::FrameBatch frames;
  for (std::size_t i = 0; i < kBurst; ++i) {
    builder.build(framing.probe_of(space.at(0, i)).headers, {}, probes::kNoVlan, frames);
  }
  std::array<iovec, kBurst> vectors{};
  std::array<mmsghdr, kBurst> messages{};
  for (std::size_t i = 0; i < kBurst; ++i) {
    vectors[i] = {const_cast<std::uint8_t*>(frames[i].data()), frames[i].size()};
    messages[i] = {.msg_hdr = {.msg_iov = &vectors[i], .msg_iovlen = 1}};
  }
  const Handle in = open_capture(config.ports[0].interface);
  const Handle out = open_capture(config.ports[1].interface);
  const probes::Time start = probes::Clock::now();
  std::size_t back = 0;
  for (std::size_t sent = 0; sent < count; sent += kBurst) {
    sendmmsg(pcap_fileno(in.get()), messages.data(), kBurst, 0);
    const auto ignore = [](u_char*, const pcap_pkthdr*, const u_char*) {};
    back += static_cast<std::size_t>(std::max(0, pcap_dispatch(out.get(), -1, ignore, nullptr)));
  }
  return {back, seconds_since(start)};
}

Result prober(const Config& config, std::size_t count) {
  const Space space(config);
  OutcomeTable outcomes;
  const std::unique_ptr<Wire> wire = open_wire(config, outcomes);
  std::vector<Packet> packets{space.at(0, 0)};
  wire->send(packets);  // The first batch waits out the timeout.
  const probes::Time start = probes::Clock::now();
  std::size_t back = 0;
  for (std::size_t first = 0; first < count; first += kBatch) {
    packets.clear();
    for (std::size_t i = first; i < std::min(count, first + kBatch); ++i) {
      packets.push_back(space.at(0, i));
    }
    for (const OutcomeId id : wire->send(packets)) back += id != kSilence ? 1 : 0;
  }
  return {back, seconds_since(start)};
}

}  // namespace
}  // namespace nkprobe

int main(int argc, char** argv) {
  try {
    if (argc != 4) throw std::runtime_error("usage: bench_wire CONFIG bare|prober PACKETS");
    const auto measure = std::string_view(argv[2]) == "bare" ? nkprobe::bare_loop : nkprobe::prober;
    const auto [back, seconds] = measure(nkprobe::load_config(argv[1]), std::stoull(argv[3]));
    fmt::print("{:.0f}\n", static_cast<double>(back) / seconds);
    return 0;
  } catch (const std::exception& error) {
    std::fputs(error.what(), stderr);
    return 2;
  }
}
