#include "probes/kernel_routes.hpp"

#include <linux/neighbour.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <map>
#include <optional>
#include <system_error>
#include <tuple>

#include "probes/descriptor.hpp"
#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

// Of a full Internet table, the widest routes are enough to name the gateways.
constexpr std::size_t kMostRoutes = 4096;

// Zero beyond the end of the bytes.
template <typename Struct>
Struct leading(Bytes bytes) {
  Struct value{};
  if (!bytes.empty()) std::memcpy(&value, bytes.data(), std::min(sizeof value, bytes.size()));
  return value;
}

// Netlink's messages, attributes and next hops are all records that start with their length.
template <typename Header, typename Length, typename Visit>
void each_record(Bytes bytes, Length Header::*length, const Visit& visit) {
  while (bytes.size() >= sizeof(Header)) {
    const auto header = leading<Header>(bytes);
    const std::size_t size = header.*length;
    if (size < sizeof header || size > bytes.size()) return;
    visit(header, bytes.first(size).subspan(sizeof header));
    bytes = bytes.subspan(std::min<std::size_t>(NLMSG_ALIGN(size), bytes.size()));
  }
}

using Attributes = std::map<int, Bytes>;

Attributes attributes_in(Bytes bytes) {
  Attributes found;
  each_record(bytes, &rtattr::rta_len,
              [&](const rtattr& header, Bytes value) { found[header.rta_type] = value; });
  return found;
}

Address address_in(Bytes value) {
  if (value.size() != 4 && value.size() != 16) return 0;
  return load_address(value.data(), value.size() == 16);
}

// Visits each entry of one of the kernel's tables.
template <typename Entry, typename Visit>
void dump_table(std::uint16_t type, const Visit& visit) {
  const Descriptor link(socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE));
  struct {
    nlmsghdr header;
    Entry entry;
  } request{};
  request.header = {sizeof request, type, NLM_F_REQUEST | NLM_F_DUMP, 1, 0};
  if (!link || send(link.get(), &request, sizeof request, 0) < 0) {
    throw std::system_error(errno, std::generic_category());
  }
  std::vector<std::uint8_t> buffer(1 << 16);
  bool done = false;
  while (!done) {
    const ssize_t size = recv(link.get(), buffer.data(), buffer.size(), 0);
    if (size < 0 && errno == EINTR) continue;
    if (size <= 0) throw std::system_error(errno, std::generic_category());
    const Bytes messages = Bytes(buffer).first(static_cast<std::size_t>(size));
    each_record(messages, &nlmsghdr::nlmsg_len, [&](const nlmsghdr& header, Bytes body) {
      if (header.nlmsg_type == NLMSG_ERROR) {
        throw std::system_error(-leading<int>(body), std::generic_category());
      }
      done = done || header.nlmsg_type == NLMSG_DONE;
      if (done || body.size() < sizeof(Entry)) return;
      visit(leading<Entry>(body), attributes_in(body.subspan(sizeof(Entry))));
    });
  }
}

Address gateway_in(Attributes next_hop) {
  const Bytes via = next_hop[RTA_VIA];  // The family, and an address of it.
  return address_in(via.size() > sizeof(rtvia) ? via.subspan(sizeof(rtvia))
                                               : next_hop[RTA_GATEWAY]);
}

// Zero for a route onto the link itself, and nothing for one that leaves by other interfaces.
std::optional<Address> gateway_on(int index, Attributes route) {
  if (leading<int>(route[RTA_OIF]) == index) return gateway_in(route);
  std::optional<Address> first;
  each_record(route[RTA_MULTIPATH], &rtnexthop::rtnh_len, [&](const rtnexthop& hop, Bytes rest) {
    if (hop.rtnh_ifindex == index && !first) first = gateway_in(attributes_in(rest));
  });
  return first;
}

// A stale entry may be wrong, and then every probe would vanish.
std::map<Address, Mac> confirmed_neighbours(int index) {
  std::map<Address, Mac> macs;
  dump_table<ndmsg>(RTM_GETNEIGH, [&](const ndmsg& entry, Attributes more) {
    const bool confirmed = (entry.ndm_state & (NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE)) != 0;
    if (entry.ndm_ifindex != index || !confirmed || more[NDA_LLADDR].size() != 6) return;
    macs[address_in(more[NDA_DST])] = load<6>(more[NDA_LLADDR].data());
  });
  return macs;
}

// Connecting a datagram socket makes the kernel choose a source, and sends nothing.
Address source_for(const HostRoute& route, const std::string& interface) {
  const int host_bits = (route.ipv6 ? 128 : 32) - route.length;
  const Address middle =
      host_bits > 0 ? route.prefix | Address{1} << (host_bits - 1) : route.prefix;
  sockaddr_in four{.sin_family = AF_INET, .sin_port = 1};
  sockaddr_in6 six{.sin6_family = AF_INET6, .sin6_port = 1};
  auto* bits = route.ipv6 ? six.sin6_addr.s6_addr : reinterpret_cast<std::uint8_t*>(&four.sin_addr);
  auto* end = route.ipv6 ? reinterpret_cast<sockaddr*>(&six) : reinterpret_cast<sockaddr*>(&four);
  socklen_t size = route.ipv6 ? sizeof six : sizeof four;
  store_address(bits, middle, route.ipv6);
  const Descriptor asker(socket(route.ipv6 ? AF_INET6 : AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const bool chosen = asker &&
                      setsockopt(asker.get(), SOL_SOCKET, SO_BINDTODEVICE, interface.c_str(),
                                 static_cast<socklen_t>(interface.size())) == 0 &&
                      connect(asker.get(), end, size) == 0 &&
                      getsockname(asker.get(), end, &size) == 0;
  return chosen && !(route.ipv6 && IN6_IS_ADDR_LINKLOCAL(&six.sin6_addr))
             ? load_address(bits, route.ipv6)
             : 0;
}

struct RankedRoute {
  HostRoute route;
  bool main = false;
  std::uint32_t metric = 0;

  auto rank() const { return std::tuple(!main, -route.length, metric); }
};

std::vector<RankedRoute> routes_by(int index) {
  std::vector<RankedRoute> found;
  dump_table<rtmsg>(RTM_GETROUTE, [&](const rtmsg& entry, Attributes more) {
    const bool ipv6 = entry.rtm_family == AF_INET6;
    if ((!ipv6 && entry.rtm_family != AF_INET) || entry.rtm_type != RTN_UNICAST) return;
    const std::optional<Address> gateway = gateway_on(index, more);
    if (!gateway || (entry.rtm_flags & RTM_F_CLONED) != 0) return;
    found.push_back({{address_in(more[RTA_DST]), *gateway, 0, 0, entry.rtm_dst_len, ipv6},
                     entry.rtm_table == RT_TABLE_MAIN,
                     leading<std::uint32_t>(more[RTA_PRIORITY])});
  });
  if (found.size() > kMostRoutes) {
    std::ranges::stable_sort(found, {}, [](const RankedRoute& one) { return one.route.length; });
    found.resize(kMostRoutes);
  }
  std::ranges::stable_sort(found, {}, &RankedRoute::rank);
  return found;
}

}  // namespace

std::vector<HostRoute> kernel_routes(const std::string& interface) {
  const auto index = static_cast<int>(if_nametoindex(interface.c_str()));
  if (index == 0) throw std::system_error(errno, std::generic_category());
  std::map<Address, Mac> macs = confirmed_neighbours(index);
  std::vector<HostRoute> routes;
  for (const RankedRoute& ranked : routes_by(index)) {
    HostRoute& route = routes.emplace_back(ranked.route);
    route.source = source_for(route, interface);
    if (route.gateway != 0) route.gateway_mac = macs[route.gateway];
  }
  return routes;
}

}  // namespace nkprobe::probes
