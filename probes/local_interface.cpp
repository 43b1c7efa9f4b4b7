#include "probes/local_interface.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <ifaddrs.h>
#include <linux/ethtool.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <pcap/pcap.h>
#include <pcap/sll.h>
#include <sched.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <system_error>

#include "probes/bare_link.hpp"
#include "probes/capture_filter.hpp"
#include "probes/errors.hpp"
#include "probes/kernel_routes.hpp"
#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

// Holds an ICMP error about the longest probe. The ring has one slot of about this size per frame.
constexpr int kSnapLength = 384;

constexpr const char* kPrivilegeRemedy =
    "run as root, or grant the capabilities with `setcap cap_net_raw,cap_net_admin+ep` on nkprobe";

std::string last_error() { return std::generic_category().message(errno); }

bool set_option(int fd, int level, int name, int value) {
  return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

bool attach_filter(int fd, FilterCode code) {
  const sock_fprog program{static_cast<std::uint16_t>(code.size()), code.data()};
  return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program) == 0;
}

// Turns the kernel's stamps, which follow the wall clock, into times of the steady one.
class StampConverter {
 public:
  Time operator()(std::int64_t stamp) const {
    return now_ - Duration(std::max<std::int64_t>(0, wall_ - stamp));
  }

 private:
  Time now_ = Clock::now();
  std::int64_t wall_ = wall_stamp();
};

}  // namespace

std::int64_t wall_stamp() {
  return Duration(std::chrono::system_clock::now().time_since_epoch()).count();
}

LocalInterface::LocalInterface(InterfaceSpec spec, std::size_t index, int buffer_bytes)
    : spec_(std::move(spec)), index_(index), capture_(nullptr, pcap_close) {
  if (!spec_.netns.empty()) enter_namespace();
  read_info();
  open_capture(buffer_bytes);
  if (spec_.departures) open_departures();
  had_carrier_ = has_carrier();
  if (!had_carrier_ && !spec_.tap) {
    refuse("has no carrier; check the cable, and that the other end is up");
  }
}

void LocalInterface::refuse(const std::string& why) const {
  throw SetupError(fmt::format("{} {}", spec_.label, why));
}

void LocalInterface::lose(const std::string& why) const {
  throw Stopped(fmt::format("{} lost its link: {}", spec_.label, why));
}

void LocalInterface::enter_namespace() const {
  const bool is_path = spec_.netns.find('/') != std::string::npos;
  const std::string path = is_path ? spec_.netns : "/run/netns/" + spec_.netns;
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  if (!file) {
    refuse(fmt::format("cannot be reached: {}: {}; `ip netns list` shows the namespaces", path,
                       last_error()));
  }
  if (setns(file.get(), CLONE_NEWNET) == 0) return;
  if (errno == EINVAL) refuse(fmt::format("cannot be reached: {} is no network namespace", path));
  refuse(fmt::format("cannot be reached: {}; entering a namespace needs root or CAP_SYS_ADMIN",
                     last_error()));
}

void LocalInterface::read_info() {
  ifaddrs* list = nullptr;
  if (getifaddrs(&list) != 0) refuse("cannot be looked up: " + last_error());
  const std::unique_ptr<ifaddrs, void (*)(ifaddrs*)> owner(list, freeifaddrs);
  std::vector<std::string> others;
  const ifaddrs* found = nullptr;
  for (const ifaddrs* entry = list; entry != nullptr; entry = entry->ifa_next) {
    const int family = entry->ifa_addr != nullptr ? entry->ifa_addr->sa_family : AF_PACKET;
    if (spec_.name != entry->ifa_name) {
      if (family == AF_PACKET && others.size() < 12) others.emplace_back(entry->ifa_name);
      continue;
    }
    found = entry;
    if (family == AF_INET) {
      info_.addresses.push_back(
          be32toh(reinterpret_cast<const sockaddr_in*>(entry->ifa_addr)->sin_addr.s_addr));
    } else if (family == AF_INET6) {
      info_.addresses.push_back(load_address(
          reinterpret_cast<const sockaddr_in6*>(entry->ifa_addr)->sin6_addr.s6_addr, true));
    } else if (entry->ifa_addr != nullptr) {
      info_.mac = load<6>(reinterpret_cast<const sockaddr_ll*>(entry->ifa_addr)->sll_addr);
    }
  }
  if (found == nullptr) {
    refuse(fmt::format("does not exist; name one that does, such as {}", fmt::join(others, ", ")));
  }
  if ((found->ifa_flags & IFF_UP) == 0) {
    refuse(fmt::format("is down; bring it up with `ip link set {} up`", spec_.name));
  }
  kernel_index_ = static_cast<int>(if_nametoindex(spec_.name.c_str()));
  has_neighbours_ = (found->ifa_flags & (IFF_NOARP | IFF_POINTOPOINT)) == 0;
  try {
    if (spec_.routes) info_.routes = kernel_routes(spec_.name);
  } catch (const std::system_error& error) {
    refuse(fmt::format("has routes that cannot be read: {}; give the port a `gateway`",
                       error.code().message()));
  }
}

void LocalInterface::open_capture(int buffer_bytes) {
  std::array<char, PCAP_ERRBUF_SIZE> error{};
  capture_.reset(pcap_create(spec_.name.c_str(), error.data()));
  pcap* handle = capture_.get();
  if (handle == nullptr) refuse(fmt::format("cannot be opened: {}", error.data()));
  pcap_set_snaplen(handle, kSnapLength);
  pcap_set_promisc(handle, 1);
  pcap_set_immediate_mode(handle, 1);
  pcap_set_buffer_size(handle, buffer_bytes);
  pcap_set_tstamp_precision(handle, PCAP_TSTAMP_PRECISION_NANO);  // Microseconds tie between hops.
  ring_frames_ = buffer_bytes / kSnapLength;

  const int status = pcap_activate(handle);
  if (status == PCAP_ERROR_PERM_DENIED || status == PCAP_ERROR_PROMISC_PERM_DENIED) {
    refuse(fmt::format("cannot be opened without the privilege to capture; {}", kPrivilegeRemedy));
  }
  if (status < 0) refuse(fmt::format("cannot be opened: {}", pcap_geterr(handle)));
  const int link_type = pcap_datalink(handle);
  cooked_ = link_type == DLT_LINUX_SLL && !has_neighbours_;
  if (link_type == DLT_RAW || cooked_) {
    info_.ethernet = false;
    info_.mac = kBareLinkMac;
  } else if (link_type != DLT_EN10MB) {
    refuse("carries neither Ethernet nor bare IP packets; use one that does");
  }
  // The option keeps outgoing frames out of the ring. The direction hides those that got in before
  // it was set, and all of them on kernels that lack it.
  set_option(descriptor(), SOL_PACKET, PACKET_IGNORE_OUTGOING, 1);
  if (pcap_setdirection(handle, PCAP_D_IN) != 0 || pcap_setnonblock(handle, 1, error.data()) != 0) {
    refuse(fmt::format("cannot be set up for capture: {}", pcap_geterr(handle)));
  }
}

// libpcap does not tell which way an Ethernet frame went, so departures have a socket of their own.
void LocalInterface::open_departures() {
  const int type = info_.ethernet ? SOCK_RAW : SOCK_DGRAM;
  departures_ = Descriptor(socket(AF_PACKET, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  const sockaddr_ll link{
      .sll_family = AF_PACKET, .sll_protocol = htobe16(ETH_P_ALL), .sll_ifindex = kernel_index_};
  const int fd = departures_.get();
  watch_departures(false);
  // Asking for stamps also makes the kernel stamp an arrival before queueing it, which puts it
  // straight after its departure.
  if (fd < 0 || !set_option(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1) ||
      !attach_filter(fd, outgoing_filter(kSnapLength)) ||
      bind(fd, reinterpret_cast<const sockaddr*>(&link), sizeof link) != 0) {
    refuse("cannot be watched for outgoing frames: " + last_error());
  }
}

// Two filters at once may exceed the socket's memory. If the new one is refused there is none,
// which loses nothing.
void LocalInterface::filter_for(const Interest& interest) const {
  if (!spec_.filtered) return;
  set_option(descriptor(), SOL_SOCKET, SO_DETACH_FILTER, 0);
  attach_filter(descriptor(),
                interest_filter(interest, info_.ethernet ? kEthernetSize : 0, kSnapLength));
}

int LocalInterface::descriptor() const { return pcap_get_selectable_fd(capture_.get()); }

bool LocalInterface::has_carrier() const {
  // The driver knows at once; the flags follow up to a second later.
  ethtool_value link{.cmd = ETHTOOL_GLINK};
  ifreq request{};
  spec_.name.copy(request.ifr_name, IFNAMSIZ - 1);
  request.ifr_data = reinterpret_cast<char*>(&link);
  if (ioctl(descriptor(), SIOCETHTOOL, &request) == 0) return link.data != 0;
  return ioctl(descriptor(), SIOCGIFFLAGS, &request) == 0 && (request.ifr_flags & IFF_RUNNING) != 0;
}

void LocalInterface::check_link() const {
  if (had_carrier_ && !has_carrier()) lose("it is down, has no carrier or no longer exists");
}

void LocalInterface::send(const FrameBatch& frames) {
  if (!info_.ethernet) return send_packets(frames);
  vectors_.resize(frames.size());
  messages_.resize(frames.size());
  for (std::size_t i = 0; i < frames.size(); ++i) {
    vectors_[i] = {const_cast<std::uint8_t*>(frames[i].data()), frames[i].size()};
    messages_[i] = {.msg_hdr = {.msg_iov = &vectors_[i], .msg_iovlen = 1}};
  }
  send_messages();
}

void LocalInterface::send_packets(const FrameBatch& frames) {
  std::vector<sockaddr_ll> links(frames.size());
  vectors_.resize(frames.size());
  messages_.clear();
  for (std::size_t i = 0; i < frames.size(); ++i) {
    const std::optional<BarePacket> packet = without_ethernet(frames[i]);
    if (!packet) {
      // Such a link has no use for ARP and its like. A frame with a VLAN tag may be a probe.
      if (outer_vlan(frames[i]) != kNoVlan) ++mishaps_.unsent;
      continue;
    }
    links[i] = {.sll_family = AF_PACKET,
                .sll_protocol = htobe16(packet->ether_type),
                .sll_ifindex = kernel_index_};
    vectors_[i] = {const_cast<std::uint8_t*>(packet->bytes.data()), packet->bytes.size()};
    messages_.push_back({.msg_hdr = {&links[i], sizeof links[i], &vectors_[i], 1}});
  }
  send_messages();
}

void LocalInterface::send_messages() {
  for (std::size_t done = 0; done < messages_.size();) {
    const int sent = sendmmsg(descriptor(), &messages_[done],
                              static_cast<unsigned>(messages_.size() - done), MSG_DONTWAIT);
    if (sent > 0) {
      done += static_cast<std::size_t>(sent);
    } else if (errno == EAGAIN || errno == ENOBUFS || errno == ENOMEM) {
      check_link();
      mishaps_.unsent += messages_.size() - done;
      return;
    } else if (errno == ENOKEY) {
      throw Stopped(fmt::format(
          "{} has no WireGuard peer for a probe's destination; keep the scope within AllowedIPs",
          spec_.label));
    } else if (errno != EINTR) {
      lose(last_error());
    }
  }
}

Bytes LocalInterface::frame_of(Bytes captured) {
  if (info_.ethernet) return captured;
  if (!cooked_ || captured.size() < SLL_HDR_LEN) return with_ethernet({0, captured}, made_up_);
  const std::uint16_t type = load16(&captured[offsetof(sll_header, sll_protocol)]);
  return with_ethernet({type, captured.subspan(SLL_HDR_LEN)}, made_up_);
}

void LocalInterface::drain(const CaptureSink& sink) {
  const StampConverter to_time;
  int read = 0;
  // The bound lets go of an interface on which a loop delivers frames as fast as they are read.
  for (; read < ring_frames_; ++read) {
    pcap_pkthdr* header = nullptr;
    const std::uint8_t* bytes = nullptr;
    const int status = pcap_next_ex(capture_.get(), &header, &bytes);
    if (status < 0) lose(pcap_geterr(capture_.get()));
    if (status == 0) break;
    const std::int64_t stamp = header->ts.tv_sec * 1'000'000'000 + header->ts.tv_usec;
    sink({index_, frame_of({bytes, header->caplen}), to_time(stamp), stamp});
  }
  if (read == 0) check_link();  // Woken without a frame: libpcap swallows "network is down".
  // Only a full ring overflows, so there is no need to ask after a few frames.
  read_since_count_ += read;
  if (read_since_count_ >= ring_frames_ / 4) count_overflows();
}

void LocalInterface::count_overflows() {
  pcap_stat statistics{};
  if (pcap_stats(capture_.get(), &statistics) != 0) lose(pcap_geterr(capture_.get()));
  mishaps_.overflowed = statistics.ps_drop;
  read_since_count_ = 0;
}

void LocalInterface::watch_departures(bool on) {
  if (departures_) set_option(departures_.get(), SOL_PACKET, PACKET_IGNORE_OUTGOING, on ? 0 : 1);
}

void LocalInterface::drain_departures(const CaptureSink& sink) {
  if (!departures_) return;
  const StampConverter to_time;
  std::array<std::uint8_t, kSnapLength> frame{};
  for (int read = 0; read < ring_frames_; ++read) {
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(timespec))> control{};
    iovec vector{frame.data(), frame.size()};
    msghdr message{.msg_iov = &vector,
                   .msg_iovlen = 1,
                   .msg_control = control.data(),
                   .msg_controllen = control.size()};
    const ssize_t size = recvmsg(departures_.get(), &message, 0);
    const cmsghdr* stamped = CMSG_FIRSTHDR(&message);
    if (size < 0 || stamped == nullptr) return;
    timespec when{};
    std::memcpy(&when, CMSG_DATA(stamped), sizeof when);
    const std::int64_t stamp = when.tv_sec * 1'000'000'000 + when.tv_nsec;
    const Bytes left(frame.data(), static_cast<std::size_t>(size));
    sink({index_, info_.ethernet ? left : with_ethernet({0, left}, made_up_), to_time(stamp), stamp,
          true});
  }
}

}  // namespace nkprobe::probes
