#include "probes/channel.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "probes/errors.hpp"

namespace nkprobe::probes {
namespace {

constexpr std::size_t kMessageHeader = 5;
constexpr std::size_t kLongestMessage = 64 << 20;
constexpr const char* kGarbled = "the stream is not in the vantage protocol";

std::uint64_t big_endian(Bytes bytes) {
  std::uint64_t value = 0;
  for (const std::uint8_t byte : bytes) value = value << 8U | byte;
  return value;
}

void put_big_endian(std::uint64_t value, std::span<std::uint8_t> out) {
  for (std::size_t i = out.size(); i-- > 0; value >>= 8U) out[i] = static_cast<std::uint8_t>(value);
}

int milliseconds_until(Time until) {
  const Time now = Clock::now();
  if (until <= now) return 0;
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(until - now).count();
  return static_cast<int>(std::min<std::int64_t>(left, 1000));
}

}  // namespace

MessageWriter& MessageWriter::number(std::uint64_t value) {
  bytes_.resize(bytes_.size() + 8);
  put_big_endian(value, std::span(bytes_).last(8));
  return *this;
}

MessageWriter& MessageWriter::address(Address value) {
  return number(static_cast<std::uint64_t>(value >> 64U)).number(static_cast<std::uint64_t>(value));
}

MessageWriter& MessageWriter::bytes(Bytes value) {
  number(value.size());
  bytes_.insert(bytes_.end(), value.begin(), value.end());
  return *this;
}

MessageWriter& MessageWriter::text(std::string_view value) {
  return bytes({reinterpret_cast<const std::uint8_t*>(value.data()), value.size()});
}

Bytes MessageWriter::finish() {
  put_big_endian(bytes_.size() - kMessageHeader, std::span(bytes_).subspan(1, 4));
  return bytes_;
}

Bytes Message::take(std::size_t size) {
  if (size > body_.size() - at_) throw Stopped(kGarbled);
  at_ += size;
  return Bytes(body_).subspan(at_ - size, size);
}

std::uint64_t Message::number() { return big_endian(take(8)); }
Bytes Message::bytes() { return take(number()); }

Address Message::address() {
  const Address high = number();
  return high << 64U | number();
}

std::string Message::text() {
  const Bytes value = bytes();
  return {value.begin(), value.end()};
}

void write_spec(const InterfaceSpec& spec, MessageWriter& out) {
  out.text(spec.name).text(spec.netns).text(spec.label);
  for (const bool flag : {spec.tap, spec.routes, spec.filtered}) out.number(flag ? 1 : 0);
}

InterfaceSpec read_spec(Message& in) {
  InterfaceSpec spec;
  for (std::string* text : {&spec.name, &spec.netns, &spec.label}) *text = in.text();
  for (bool* flag : {&spec.tap, &spec.routes, &spec.filtered}) *flag = in.number() != 0;
  return spec;
}

void write_info(const InterfaceInfo& info, MessageWriter& out) {
  out.number(info.mac).number(info.addresses.size());
  for (const Address address : info.addresses) out.address(address);
  out.number(info.routes.size());
  for (const HostRoute& route : info.routes) {
    out.address(route.prefix).address(route.gateway).address(route.source);
    out.number(route.gateway_mac).number(route.length).number(route.ipv6 ? 1 : 0);
  }
  out.number(info.ethernet ? 1 : 0);
}

InterfaceInfo read_info(Message& in) {
  InterfaceInfo info{in.number()};
  for (std::uint64_t left = in.number(); left > 0; --left) info.addresses.push_back(in.address());
  for (std::uint64_t left = in.number(); left > 0; --left) {
    info.routes.push_back({in.address(), in.address(), in.address(), in.number(),
                           static_cast<std::uint8_t>(in.number()), in.number() != 0});
  }
  info.ethernet = in.number() != 0;
  return info;
}

void write_interest(const Interest& interest, MessageWriter& out) {
  for (const PrefixCover& part : interest.parts) {
    out.address(part.mask).number(part.prefixes.size());
    for (const Address prefix : part.prefixes) out.address(prefix);
  }
}

Interest read_interest(Message& in) {
  Interest interest;
  for (PrefixCover& part : interest.parts) {
    part.mask = in.address();
    const std::uint64_t count = in.number();
    if (count > PrefixCover::kMostPrefixes) throw Stopped(kGarbled);
    while (part.prefixes.size() < count) part.prefixes.push_back(in.address());
  }
  return interest;
}

Channel::Channel(int input, int output) : input_(input), output_(output) {
  for (const int fd : {input, output}) fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
}

bool Channel::write(Bytes bytes, Duration patience) {
  Time deadline = Clock::now() + patience;
  while (!bytes.empty()) {
    ssize_t count = ::send(output_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (count < 0 && errno == ENOTSOCK) count = ::write(output_, bytes.data(), bytes.size());
    if (count >= 0) {
      bytes = bytes.subspan(static_cast<std::size_t>(count));
      deadline = Clock::now() + patience;
      continue;
    }
    if ((errno != EAGAIN && errno != EINTR) || closed_ || Clock::now() > deadline) return false;
    std::array<pollfd, 2> both{{{output_, POLLOUT, 0}, {input_, POLLIN, 0}}};
    poll(both.data(), both.size(), milliseconds_until(deadline));
    read();
  }
  return true;
}

void Channel::read(Time until) {
  if (until != Time::min() && !closed_) {
    pollfd readable{input_, POLLIN, 0};
    poll(&readable, 1, milliseconds_until(until));
  }
  received_.erase(received_.begin(), received_.begin() + static_cast<std::ptrdiff_t>(taken_));
  taken_ = 0;
  std::array<std::uint8_t, 1 << 16> chunk;  // NOLINT(cppcoreguidelines-pro-type-member-init)
  while (!closed_ && received_.size() <= kLongestMessage + kMessageHeader) {
    const ssize_t count = ::read(input_, chunk.data(), chunk.size());
    if (count < 0 && (errno == EAGAIN || errno == EINTR)) return;
    closed_ = count <= 0;
    if (!closed_) received_.insert(received_.end(), chunk.begin(), chunk.begin() + count);
  }
}

std::optional<std::uint8_t> Channel::take_greeting() {
  const auto at =
      std::search(received_.begin(), received_.end(), kGreeting.begin(), kGreeting.end());
  const auto version = static_cast<std::size_t>(at - received_.begin()) + kGreeting.size();
  if (version >= received_.size()) return std::nullopt;
  taken_ = version + 1;
  return received_[version];
}

std::optional<Message> Channel::take_message() {
  const Bytes rest = unread();
  if (rest.size() < kMessageHeader) return std::nullopt;
  const std::size_t size = big_endian(rest.subspan(1, 4));
  if (rest[0] > static_cast<std::uint8_t>(Verb::kFiltering) || size > kLongestMessage) {
    throw Stopped(kGarbled);
  }
  if (rest.size() < kMessageHeader + size) return std::nullopt;
  taken_ += kMessageHeader + size;
  const Bytes body = rest.subspan(kMessageHeader, size);
  return Message(static_cast<Verb>(rest[0]), {body.begin(), body.end()});
}

}  // namespace nkprobe::probes
