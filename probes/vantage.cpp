#include "probes/vantage.hpp"

#include <algorithm>

#include "probes/channel.hpp"
#include "probes/errors.hpp"
#include "probes/host_medium.hpp"

namespace nkprobe::probes {
namespace {

constexpr Duration kLearnerPatience = std::chrono::minutes(10);
constexpr Duration kLinkCheck = std::chrono::milliseconds(100);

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
    while (!message.at_end()) frames_.append(message.bytes());
    medium_->send(interface, frames_);
  }

  void relay(Time until) {
    frames_.clear();
    captures_.clear();
    medium_->receive(until, [&](const Capture& capture) {
      if (specs_[capture.interface].filtered && !interest_.covers(parse_frame(capture.frame)))
        return;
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
