#include "agent/session/inquiry.hpp"
#include "agent/oracle/oracle.hpp"
#include "agent/oracle/resetting_wire.hpp"

namespace nkprobe {
namespace {

// An inquiry is too short to measure the loss, so it allows for a good deal.
constexpr Care kUnexplainedDrop{.firm = true, .trials = 8};
constexpr Care kUnexpected{.firm = true, .trials = 20};

}  // namespace

struct Inquiry::Parts {
  Parts(Config given, WireOptions options, const WireMaker& make_wire)
      : config(std::move(given)),
        space(config),
        store(space),
        wire(with_reset(make_wire(config, outcomes, std::move(options)), config)),
        observer(config.probing, *wire, outcomes, store),
        oracle(space, observer) {}

  Config config;
  Space space;
  OutcomeTable outcomes;
  Observations store;
  std::unique_ptr<Wire> wire;
  Observer observer;
  Oracle oracle;
};

Inquiry::Inquiry(const Config& config, WireOptions options, const WireMaker& make_wire)
    : parts_(std::make_unique<Parts>(config, std::move(options), make_wire)) {}
Inquiry::~Inquiry() = default;

Wire& Inquiry::wire() { return *parts_->wire; }
const OutcomeTable& Inquiry::outcomes() const { return parts_->outcomes; }

std::vector<Inquiry::Answer> Inquiry::ask(std::span<const Packet> packets,
                                          std::span<const Answer> expected) {
  Observer& observer = parts_->observer;
  const auto answer = [&](OutcomeId id, std::size_t i) {
    return Answer{traces_of(outcomes()[id], packets[i]), outcomes()[id].balanced};
  };
  const auto surprising = [&](OutcomeId id, std::size_t i) {
    return expected.empty() ? has_drop(outcomes()[id]) : answer(id, i).traces != expected[i].traces;
  };

  std::vector<OutcomeId> ids = observer.observe(packets, kRoutine);
  std::vector<Packet> surprises;
  for (std::size_t i = 0; i < packets.size(); ++i) {
    if (surprising(ids[i], i)) surprises.push_back(packets[i]);
  }
  observer.observe(surprises, expected.empty() ? kUnexplainedDrop : kUnexpected);
  observer.await_stragglers();
  ids = observer.observe(packets, kRoutine);

  std::vector<Answer> answers;
  for (std::size_t i = 0; i < packets.size(); ++i) {
    const bool hashed = !expected.empty() && expected[i].balanced && surprising(ids[i], i);
    answers.push_back(answer(hashed ? parts_->oracle.spread(packets[i]) : ids[i], i));
  }
  return answers;
}

}  // namespace nkprobe
