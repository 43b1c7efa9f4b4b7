#include "agent/live/packet_tester.hpp"
#include "agent/live/membership/membership_oracle.hpp"
#include "agent/live/membership/resetting_wire.hpp"

namespace nkprobe {
namespace {

// A test of a few packets is too short to measure the loss, so it allows for a good deal.
constexpr Care kUnexplainedDrop{.firm = true, .trials = 8};
constexpr Care kUnexpected{.firm = true, .trials = 20};

}  // namespace

struct PacketTester::Parts {
  Parts(Config given, WireOptions options, const WireMaker& make_wire)
      : config(std::move(given)),
        space(config),
        store(space),
        wire(with_reset(make_wire(config, outcomes, std::move(options)), config)),
        prober(config.probing, *wire, outcomes, store),
        oracle(space, prober) {}

  Config config;
  Space space;
  OutcomeTable outcomes;
  ProbeCache store;
  std::unique_ptr<Wire> wire;
  RetryingProber prober;
  MembershipOracle oracle;
};

PacketTester::PacketTester(const Config& config, WireOptions options, const WireMaker& make_wire)
    : parts_(std::make_unique<Parts>(config, std::move(options), make_wire)) {}
PacketTester::~PacketTester() = default;

Wire& PacketTester::wire() { return *parts_->wire; }
const OutcomeTable& PacketTester::outcomes() const { return parts_->outcomes; }

std::vector<PacketTester::Answer> PacketTester::ask(std::span<const Packet> packets,
                                                    std::span<const Answer> expected) {
  RetryingProber& prober = parts_->prober;
  const auto answer = [&](OutcomeId id, std::size_t i) {
    return Answer{traces_of(wire().schema(), outcomes()[id], packets[i]), outcomes()[id].balanced};
  };
  const auto surprising = [&](OutcomeId id, std::size_t i) {
    return expected.empty() ? has_drop(outcomes()[id]) : answer(id, i).traces != expected[i].traces;
  };

  std::vector<OutcomeId> ids = prober.observe(packets, kRoutine);
  std::vector<Packet> surprises;
  for (std::size_t i = 0; i < packets.size(); ++i) {
    if (surprising(ids[i], i)) surprises.push_back(packets[i]);
  }
  prober.observe(surprises, expected.empty() ? kUnexplainedDrop : kUnexpected);
  prober.await_stragglers();
  ids = prober.observe(packets, kRoutine);

  std::vector<Answer> answers;
  for (std::size_t i = 0; i < packets.size(); ++i) {
    const bool hashed = !expected.empty() && expected[i].balanced && surprising(ids[i], i);
    answers.push_back(answer(hashed ? parts_->oracle.spread(packets[i]) : ids[i], i));
  }
  return answers;
}

}  // namespace nkprobe
