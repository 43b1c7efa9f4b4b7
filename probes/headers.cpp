#include "probes/headers.hpp"

#include <arpa/inet.h>

#include <array>

#include "probes/layout.hpp"

namespace nkprobe::probes {

std::string format_address(Address address, bool ipv6) {
  std::array<std::uint8_t, 16> bytes{};
  store_address(bytes.data(), address, ipv6);
  std::array<char, INET6_ADDRSTRLEN> text{};
  return inet_ntop(ipv6 ? AF_INET6 : AF_INET, bytes.data(), text.data(), text.size());
}

}  // namespace nkprobe::probes
