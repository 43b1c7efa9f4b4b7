// The vantage protocol's framing: messages over a pair of descriptors.
//
// The vantage starts with kGreeting and its version in one byte. After that, a message is its kind
// in one byte, its length in four, and its body. Numbers are big-endian, and a text or a frame is
// preceded by its length.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "probes/interest.hpp"
#include "probes/medium.hpp"

namespace nkprobe::probes {

inline constexpr std::string_view kGreeting = "nkprobe vantage\n";
inline constexpr std::uint8_t kProtocolVersion = 2;

enum class Verb : std::uint8_t {
  kOpen,      // To the vantage: for each interface its name, namespace, label and three flags.
  kSend,      // To the vantage: an interface, then frames.
  kSync,      // To the vantage, which sends all that it has captured, and then kSynced.
  kReady,     // For each interface its MAC, addresses and routes, and whether it is Ethernet.
  kCaptures,  // Unsent and overflowed frames so far; then interface, age and bytes of each frame.
  kSynced,
  kFailed,    // Why the vantage stops.
  kInterest,  // To the vantage: the frames to pass from now on. It answers with kFiltering.
  kFiltering,
};

class MessageWriter {
 public:
  explicit MessageWriter(Verb verb) : bytes_{static_cast<std::uint8_t>(verb), 0, 0, 0, 0} {}
  MessageWriter& number(std::uint64_t value);
  MessageWriter& address(Address value);
  MessageWriter& bytes(Bytes value);
  MessageWriter& text(std::string_view value);
  Bytes finish();

 private:
  std::vector<std::uint8_t> bytes_;
};

// Reading past the end throws Stopped.
class Message {
 public:
  Message(Verb verb, std::vector<std::uint8_t> body) : verb_(verb), body_(std::move(body)) {}
  Verb verb() const { return verb_; }
  bool at_end() const { return at_ == body_.size(); }
  std::uint64_t number();
  Address address();
  Bytes bytes();
  std::string text();

 private:
  Bytes take(std::size_t size);

  Verb verb_;
  std::vector<std::uint8_t> body_;
  std::size_t at_ = 0;
};

// The larger bodies. Each reader undoes the writer above it.
void write_spec(const InterfaceSpec& spec, MessageWriter& out);
InterfaceSpec read_spec(Message& in);
void write_info(const InterfaceInfo& info, MessageWriter& out);
InterfaceInfo read_info(Message& in);
void write_interest(const Interest& interest, MessageWriter& out);
Interest read_interest(Message& in);

class Channel {
 public:
  // Makes both descriptors non-blocking. They stay the caller's.
  Channel(int input, int output);

  // Keeps reading while it waits for room, so two writers cannot block each other. Returns false
  // if the other side has gone, or has taken nothing for `patience`.
  bool write(Bytes bytes, Duration patience);
  // Reads what has come. If that is nothing, waits for `until`.
  void read(Time until = Time::min());
  bool closed() const { return closed_; }
  Bytes unread() const { return Bytes(received_).subspan(taken_); }

  // The version, once the greeting has come. Skips what a login script printed before it.
  std::optional<std::uint8_t> take_greeting();
  std::optional<Message> take_message();  // Throws Stopped if the stream is not of messages.

 private:
  int input_;
  int output_;
  std::vector<std::uint8_t> received_;
  std::size_t taken_ = 0;
  bool closed_ = false;
};

}  // namespace nkprobe::probes
