#include "probes/remote_vantage.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "probes/errors.hpp"
#include "probes/local_interface.hpp"

namespace nkprobe::probes {
namespace {

constexpr Duration kLoginPatience = std::chrono::seconds(30);
constexpr Duration kVantagePatience = std::chrono::seconds(15);

}  // namespace

RemoteVantage::RemoteVantage(const std::vector<InterfaceSpec>& specs, std::vector<std::size_t> own)
    : own_(std::move(own)),
      label_(specs[own_[0]].label),
      child_(specs[own_[0]].vantage, label_),
      channel_(child_.descriptor(), child_.descriptor()) {
  try {
    open(specs);
  } catch (const Stopped& stop) {
    throw SetupError(fmt::format(
        "{}; check that the login needs no password, and that nkprobe is on that host's PATH",
        stop.what()));
  }
}

void RemoteVantage::open(const std::vector<InterfaceSpec>& specs) {
  const Time deadline = Clock::now() + kLoginPatience;
  std::optional<std::uint8_t> version;
  while (!(version = channel_.take_greeting())) {
    if (channel_.closed() || Clock::now() > deadline) lose("no vantage answers");
    channel_.read(deadline);
  }
  if (*version != kProtocolVersion) {
    throw SetupError(fmt::format(
        "{} has a vantage that speaks protocol {}, not {}; install the same nkprobe on both hosts",
        label_, *version, kProtocolVersion));
  }
  MessageWriter request(Verb::kOpen);
  for (const std::size_t index : own_) write_spec(specs[index], request);
  write(request);
  Message reply = await_message(deadline);
  if (reply.verb() == Verb::kFailed) throw SetupError(reply.text());
  while (infos_.size() < own_.size()) infos_.push_back(read_info(reply));
}

void RemoteVantage::announce(const Interest& interest) {
  MessageWriter message(Verb::kInterest);
  write_interest(interest, message);
  write(message);
}

void RemoteVantage::await_filter() {
  const Time deadline = Clock::now() + kVantagePatience;
  for (;;) {
    Message message = await_message(deadline);
    if (message.verb() == Verb::kFiltering) return;
    if (message.verb() == Verb::kFailed) throw Stopped(message.text());
    set_aside_.push_back(std::move(message));
  }
}

std::optional<Message> RemoteVantage::next_message() {
  if (set_aside_.empty()) return channel_.take_message();
  Message first = std::move(set_aside_.front());
  set_aside_.pop_front();
  return first;
}

Message RemoteVantage::await_message(Time deadline) {
  for (;;) {
    if (std::optional<Message> message = channel_.take_message()) return std::move(*message);
    if (channel_.closed() || Clock::now() > deadline) lose("the vantage does not answer");
    channel_.read(deadline);
  }
}

void RemoteVantage::lose(const std::string& why) const {
  const std::string words = child_.last_words();
  throw Stopped(fmt::format("{} is out of reach: {}{}", label_, why,
                            words.empty() ? "" : " (" + words + ")"));
}

std::size_t RemoteVantage::place_of(std::size_t interface) const {
  return static_cast<std::size_t>(std::find(own_.begin(), own_.end(), interface) - own_.begin());
}

void RemoteVantage::write(MessageWriter& message) {
  if (!channel_.write(message.finish(), kVantagePatience)) lose("the vantage takes no more frames");
}

void RemoteVantage::send(std::size_t interface, const FrameBatch& frames) {
  MessageWriter message(Verb::kSend);
  message.number(place_of(interface));
  for (std::size_t i = 0; i < frames.size(); ++i) message.bytes(frames[i]);
  write(message);
}

bool RemoteVantage::drain(const CaptureSink& sink) {
  channel_.read();
  bool any = false;
  while (std::optional<Message> message = next_message()) {
    any = true;
    heard_ = Clock::now();
    if (message->verb() == Verb::kFailed) throw Stopped(message->text());
    if (message->verb() == Verb::kCaptures) hand_over(*message, sink);
    if (message->verb() == Verb::kSynced) synced_ = std::exchange(asked_, {}).value_or(synced_);
  }
  check_link();
  return any;
}

// Frames come with their age, which needs no common clock.
void RemoteVantage::hand_over(Message& message, const CaptureSink& sink) {
  mishaps_.unsent = message.number();
  mishaps_.overflowed = message.number();
  const std::int64_t wall = wall_stamp();
  while (!message.at_end()) {
    const std::uint64_t place = message.number();
    if (place >= own_.size()) lose("the vantage names an interface that it was not given");
    const auto age = static_cast<std::int64_t>(
        std::min<std::uint64_t>(message.number(), kVantagePatience.count()));
    sink({own_[place], message.bytes(), heard_, wall - age});
  }
}

bool RemoteVantage::caught_up(Time with) {
  if (synced_ >= with) return true;
  if (!asked_) {
    asked_ = Clock::now();
    MessageWriter message(Verb::kSync);
    write(message);
  }
  return false;
}

void RemoteVantage::check_link() const {
  if (channel_.closed()) lose("the vantage has ended");
  if (asked_ && Clock::now() - std::max(*asked_, heard_) > kVantagePatience) {
    lose("the vantage has stopped answering");
  }
}

}  // namespace nkprobe::probes
