// The only thing that a chart talks to.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "learner/chart/diagram.hpp"

namespace nkprobe {

// A packet that has different labels with `lo` and with `hi` in one field.
struct Gap {
  NodeId node = 0;  // The one that tests the field.
  Packet packet;
  FieldId field = 0;
  Value lo = 0;
  Value hi = 0;
};

// A function from packets to labels, asked in batches. A chart asks about some packets more than
// once, so an oracle whose answers are costly should cache them.
class ChartOracle {
 public:
  // A label for each packet. An oracle that cannot go on, as when it has spent its budget or has to
  // take back an answer, gives nothing, which halts the chart.
  using Answers = std::optional<std::vector<Label>>;

  using Ends = std::pair<Label, Label>;

  virtual ~ChartOracle() = default;

  // Answers to build on: a packet always gets the same one.
  virtual Answers ask(std::span<const Packet> packets) = 0;

  // Answers that may be cheaper and less sure. Nothing is built on one until ask() has repeated it.
  virtual Answers glance(std::span<const Packet> packets, std::span<const Label> /*expected*/) {
    return ask(packets);
  }

  // Answers that only guide a descent between two labels, and so may be as unsure as a glance.
  virtual Answers guide(std::span<const Packet> packets, std::span<const Ends> /*ends*/) {
    return ask(packets);
  }

  // How many packets one more batch is worth. The chart spends that many on guesses that save one.
  virtual std::size_t spare() const { return 0; }

  // Hears of new boundaries, before the chart builds on them. False halts the chart.
  virtual bool accept(std::span<const Gap> /*boundaries*/) { return true; }
};

}  // namespace nkprobe
