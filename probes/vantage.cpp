#include "probes/vantage.hpp"

#include <set>
#include <tuple>

#include "probes/channel.hpp"
#include "probes/errors.hpp"
#include "probes/host_medium.hpp"
#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

constexpr Duration kLearnerPatience = std::chrono::minutes(10);
constexpr Duration kLinkCheck = std::chrono::milliseconds(100);
constexpr std::size_t kMostEncrypted = 4096;

class Vantage {
 public:
  Vantage(int input, int output) : input_(input), channel_(input, output) {}

  void serve() {
    std::vector<std::uint8_t> greeting(kGreeting.begin(), kGreeting.end());
    greeting.push_back(kProtocolVersion);
    channel_.write(greeting, kLearnerPatience);
    while (!channel_.closed()) {
      if (medium_) relay(Clock::now() + kLinkCheck);
      channel_.read(medium_ ? Time::min() : Time::max());
      while (std::optional<Message> message = channel_.take_message()) obey(*message);
    }
  }

  void tell(MessageWriter& message) {
    if (!channel_.write(message.finish(), kLearnerPatience)) throw Stopped("the learner has gone");
  }

 private:
  void obey(Message& message) {
    if (message.verb() == Verb::kOpen && !medium_) {
      open(message);
    } else if (message.verb() == Verb::kSend && medium_) {
      send(message);
    } else if (message.verb() == Verb::kSync && medium_) {
      relay(Time::min());
      MessageWriter reply(Verb::kSynced);
      tell(reply);
    } else if (message.verb() == Verb::kInterest && medium_) {
      interest_ = read_interest(message);
      medium_->filter_for(interest_);
      MessageWriter reply(Verb::kFiltering);
      tell(reply);
    } else {
      throw Stopped("the vantage got a message out of turn");
    }
  }

  void open(Message& message) {
    do {
      specs_.push_back(read_spec(message));
    } while (!message.at_end());
    medium_ = std::make_unique<HostMedium>(specs_);
    medium_->filter_for(interest_);
    medium_->wake_on(input_);
    MessageWriter reply(Verb::kReady);
    for (std::size_t i = 0; i < specs_.size(); ++i) write_info(medium_->info(i), reply);
    tell(reply);
  }

  void send(Message& message) {
    const std::uint64_t interface = message.number();
    if (interface >= specs_.size()) throw Stopped("the vantage has no such interface");
    frames_.clear();
    while (!message.at_end()) {
      const Bytes frame = message.bytes();
      if (frame.size() >= kEthernetSize) macs_sent_from_.add(load<6>(&frame[6]));
      frames_.append(frame);
    }
    medium_->send(interface, frames_);
  }

  // A probe may be inside an encrypted frame. The learner need only know that such frames come.
  bool concerns_the_run(const Capture& capture) {
    const ParsedFrame frame = parse_frame(capture.frame);
    if (interest_.covers(frame)) return true;
    if (!frame.encrypted) return false;
    const Mac to = frame.headers.eth_dst;
    return (to == medium_->info(capture.interface).mac || macs_sent_from_.holds(to)) &&
           encrypted_passed_.size() < kMostEncrypted &&
           encrypted_passed_.emplace(capture.interface, outer_vlan(capture.frame), to).second;
  }

  void relay(Time until) {
    frames_.clear();
    captures_.clear();
    medium_->receive(until, [&](const Capture& capture) {
      if (specs_[capture.interface].filtered && !concerns_the_run(capture)) return;
      frames_.append(capture.frame);
      captures_.push_back(capture);
    });
    const Time now = Clock::now();
    if (now - checked_ > kLinkCheck) {
      checked_ = now;
      medium_->check_links();
    }
    if (captures_.empty() && medium_->mishaps() == reported_) return;
    reported_ = medium_->mishaps();
    MessageWriter message(Verb::kCaptures);
    message.number(reported_.unsent).number(reported_.overflowed);
    for (std::size_t i = 0; i < captures_.size(); ++i) {
      const auto age = static_cast<std::uint64_t>((now - captures_[i].time).count());
      message.number(captures_[i].interface).number(age).bytes(frames_[i]);
    }
    tell(message);
  }

  int input_;
  Channel channel_;
  std::unique_ptr<HostMedium> medium_;
  std::vector<InterfaceSpec> specs_;
  Interest interest_;
  PrefixCover macs_sent_from_;
  std::set<std::tuple<std::size_t, std::int16_t, Mac>> encrypted_passed_;  // One for each port.
  FrameBatch frames_;
  std::vector<Capture> captures_;
  Medium::Mishaps reported_;
  Time checked_;
};

}  // namespace

bool serve_vantage(int input, int output) {
  Vantage vantage(input, output);
  try {
    vantage.serve();
    return true;
  } catch (const std::runtime_error& error) {
    MessageWriter message(Verb::kFailed);
    Channel(input, output).write(message.text(error.what()).finish(), kLinkCheck);
    return false;
  }
}

}  // namespace nkprobe::probes
