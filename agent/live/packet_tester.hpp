// Asking a live target about single packets.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "agent/live/wire/wire.hpp"

namespace nkprobe {

// Answers for single packets that can be relied on: silence and surprises are repeated until loss
// no longer explains them. Nothing is stored. Throws as Wire does.
class PacketTester {
 public:
  struct Answer {
    std::vector<Trace> traces;
    bool balanced = false;
    // Its ICMP error is the expected one, and did not come. A rate limit may be why.
    bool reply_assumed = false;
  };
  using Judge = std::function<bool(std::size_t, const Answer&)>;  // By the packet's index.

  explicit PacketTester(const Config& config, WireOptions options = {},
                        const WireMaker& make_wire = open_wire);
  ~PacketTester();

  // `expected`, if not empty, has a model's answer for each packet. Trials stop as soon as they
  // bear it out, and a balanced answer is also looked for among the packet's neighbours in scope.
  // An answer that matches, as any value does `*`, is given as it was expected.
  std::vector<Answer> ask(std::span<const Packet> packets, std::span<const Answer> expected = {});
  // The same, with `as_expected` to say whether an answer needs no repeats, and no neighbours.
  std::vector<Answer> ask(std::span<const Packet> packets, const Judge& as_expected);
  Wire& wire();
  const OutcomeTable& outcomes() const;

 private:
  class Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace nkprobe
