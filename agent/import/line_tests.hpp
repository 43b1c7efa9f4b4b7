// The packets that test a line, and those that look for what no line says.
#pragma once

#include <cstddef>
#include <vector>

#include "agent/import/picker.hpp"

namespace nkprobe::imports {

struct LineTests {
  bool decides = false;         // It alone decides some packet in scope.
  bool meets_unknown = false;   // Some packets that it matches hang on another line.
  std::vector<Packet> packets;  // With a value for each packet key.
};

class TestMaker {
 public:
  TestMaker(Intent& intent, Random& random);

  // The corners of what the line alone decides, and the nearest packets that a wider line would
  // change. A line that decides nothing is tried too, as it may have been changed.
  LineTests tests_of(LineId line);
  // More packets that it alone decides, or failing that, matches.
  std::vector<Packet> draws_of(LineId line, std::size_t count);
  // Packets of each rule that is in no file, uniform ones, and crosses of the `known`.
  std::vector<Packet> samples(std::size_t count, const std::vector<Packet>& known);

 private:
  struct Own {
    Spp packets = kDrop;
    bool decides = false;
    bool meets_unknown = false;
  };
  Own own_packets(LineId line);
  void add_route_tests(const Rule& rule, Spp packets, std::vector<Packet>& tests);
  void add_rule_tests(RuleId id, Spp packets, std::vector<Packet>& tests);
  void add_near_misses(RuleId id, const Test& test, Spp packets, std::vector<Packet>& tests);
  void add_answerable(Spp packets, std::vector<Packet>& tests);

  Intent& intent_;
  const Device& device_;
  Random& random_;
  Picker picker_;
  ValueSet our_addresses_;
  bool searches_near_;  // The device is small enough to run whole, for each test of each rule.
  std::size_t balanced_routes_ = 0;
};

}  // namespace nkprobe::imports
