// Learns a firewall that is given only as a C++ function.
#include <iostream>

#include "learner/learner.hpp"

namespace {

using nkprobe::GuardedString;
using nkprobe::Packet;

constexpr nkprobe::FieldId kService = 0;
constexpr nkprobe::FieldId kPort = 1;
constexpr int kLastService = 9999;

// The packet that leaves, if any does.
std::optional<Packet> firewall(Packet packet) {
  if (packet[kService] < 1024 && packet[kService] != 443) return std::nullopt;
  packet[kPort] = 2;
  return packet;
}

class FirewallTeacher : public nkprobe::Teacher {
 public:
  explicit FirewallTeacher(nkprobe::SppManager& spps)
      : spps_(spps),
        scope_(spps.intersect(spps.test(kService, nkprobe::ValueSet({0, kLastService})),
                              spps.test(kPort, 1))) {}

  std::vector<nkprobe::Field> fields() const override { return std::vector<nkprobe::Field>(2); }
  nkprobe::Spp scope() const override { return scope_; }

  std::vector<bool> membership(std::span<const GuardedString> words) override {
    std::vector<bool> answers;
    for (const GuardedString& word : words) {
      answers.push_back(word.size() == 2 && firewall(word[0]) == word[1]);
    }
    return answers;
  }

  // The lowest packet that the hypothesis gets wrong teaches the most.
  std::vector<GuardedString> equivalence(const nkprobe::Automaton& hypothesis,
                                         std::size_t /*limit*/) override {
    for (int service = 0; service <= kLastService; ++service) {
      const Packet in{service, 1};
      const std::optional<Packet> out = firewall(in);
      if (out && !accepts(spps_, hypothesis, {in, *out})) return {{in, *out}};
      std::vector<Packet> predicted;
      spps_.apply(hypothesis.states[0].observation, in, predicted);
      for (const Packet& packet : predicted) {
        if (packet != out) return {{in, packet}};
      }
    }
    return {};
  }

 private:
  nkprobe::SppManager& spps_;
  nkprobe::Spp scope_;
};

}  // namespace

int main() {
  nkprobe::SppManager spps;
  FirewallTeacher teacher(spps);
  const nkprobe::Learned learned = learn(spps, teacher);
  const auto runs = spps.runs(learned.automaton.states[0].observation);
  for (std::size_t i = 0; i < runs.size(); ++i) {
    if (runs[i].keep == nkprobe::kDrop) continue;
    const nkprobe::Range open = span_of(runs, i);
    std::cout << "open: " << nkprobe::decimal(open.lo) << "-" << nkprobe::decimal(open.hi) << "\n";
  }
  std::cout << learned.counts.counterexamples << " counterexamples\n";
}
