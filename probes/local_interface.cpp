#include "probes/local_interface.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <ifaddrs.h>
#include <linux/ethtool.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <pcap/pcap.h>
#include <sched.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <system_error>

#include "probes/errors.hpp"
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
  if (pcap_datalink(handle) != DLT_EN10MB) refuse("does not carry Ethernet; use one that does");
  // The option keeps outgoing frames out of the ring. The direction hides those that got in before
  // it was set, and all of them on kernels that lack it.
  set_option(descriptor(), SOL_PACKET, PACKET_IGNORE_OUTGOING, 1);
  if (pcap_setdirection(handle, PCAP_D_IN) != 0 || pcap_setnonblock(handle, 1, error.data()) != 0) {
    refuse(fmt::format("cannot be set up for capture: {}", pcap_geterr(handle)));
  }
}

// libpcap does not tell which way an Ethernet frame went, so departures have a socket of their own.
void LocalInterface::open_departures() {
  departures_ = Descriptor(socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  std::array<sock_filter, 4> only_outgoing{{
      {BPF_LD | BPF_W | BPF_ABS, 0, 0, static_cast<std::uint32_t>(SKF_AD_OFF + SKF_AD_PKTTYPE)},
      {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, PACKET_OUTGOING},
      {BPF_RET | BPF_K, 0, 0, kSnapLength},
      {BPF_RET | BPF_K, 0, 0, 0},
  }};
  const sock_fprog program{only_outgoing.size(), only_outgoing.data()};
  const sockaddr_ll link{.sll_family = AF_PACKET,
                         .sll_protocol = htobe16(ETH_P_ALL),
                         .sll_ifindex = static_cast<int>(if_nametoindex(spec_.name.c_str()))};
  const int fd = departures_.get();
  watch_departures(false);
  // Asking for stamps also makes the kernel stamp an arrival before queueing it, which puts it
  // straight after its departure.
  if (!set_option(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1) ||
      setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program) != 0 ||
      bind(fd, reinterpret_cast<const sockaddr*>(&link), sizeof link) != 0) {
    refuse("cannot be watched for outgoing frames: " + last_error());
  }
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
  vectors_.resize(frames.size());
  messages_.resize(frames.size());
  for (std::size_t i = 0; i < frames.size(); ++i) {
    vectors_[i] = {const_cast<std::uint8_t*>(frames[i].data()), frames[i].size()};
    messages_[i] = {.msg_hdr = {.msg_iov = &vectors_[i], .msg_iovlen = 1}};
  }
  for (std::size_t done = 0; done < frames.size();) {
    const int sent = sendmmsg(descriptor(), &messages_[done],
                              static_cast<unsigned>(frames.size() - done), MSG_DONTWAIT);
    if (sent > 0) {
      done += static_cast<std::size_t>(sent);
    } else if (errno == EAGAIN || errno == ENOBUFS || errno == ENOMEM) {
      check_link();
      mishaps_.unsent += frames.size() - done;
      return;
    } else if (errno != EINTR) {
      lose(last_error());
    }
  }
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
    sink({index_, {bytes, header->caplen}, to_time(stamp), stamp});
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
    sink({index_, {frame.data(), static_cast<std::size_t>(size)}, to_time(stamp), stamp, true});
  }
}

}  // namespace nkprobe::probes
