#include "agent/live/packet_tester.hpp"

#include <algorithm>
#include <optional>
#include <set>
#include <utility>

#include "agent/live/membership/membership_oracle.hpp"
#include "agent/live/membership/resetting_wire.hpp"
#include "agent/model/held.hpp"
#include "agent/model/symbols.hpp"

namespace nkprobe {
namespace {

// A test of a few packets is too short to measure the loss, so it allows for a good deal.
constexpr Care kUnexplainedDrop{.firm = true, .trials = 8};
constexpr Care kUnexpected{.firm = true, .trials = 20};
// Each round for limited replies takes two seconds, and brings two replies to a port.
constexpr std::size_t kTrialsOfAValue = 12;
constexpr int kReplyRounds = 4;

}  // namespace

class PacketTester::Parts {
 public:
  Parts(Config given, WireOptions options, const WireMaker& make_wire)
      : config(std::move(given)),
        space(config),
        store(space),
        wire(with_reset(make_wire(config, outcomes, std::move(options)), config)),
        prober(config.probing, *wire, outcomes, store),
        oracle(space, prober) {}

  std::vector<Answer> ask(std::span<const Packet> packets, const Judge& as_expected, Care repeats) {
    std::vector<OutcomeId> ids = prober.observe(packets, kRoutine, silences(packets));
    sort_out(ids);
    std::vector<Packet> surprises;
    for (std::size_t i = 0; i < packets.size(); ++i) {
      if (!as_expected(i, judged(i, packets[i], as_expected))) surprises.push_back(packets[i]);
    }
    prober.observe(surprises, repeats);
    prober.await_stragglers();
    ids = prober.observe(packets, kRoutine, silences(packets));
    if (!surprises.empty()) sort_out(ids);
    await_replies(packets, as_expected);

    std::vector<Answer> answers;
    answers.reserve(packets.size());
    for (std::size_t i = 0; i < packets.size(); ++i) {
      answers.push_back(judged(i, packets[i], as_expected));
    }
    pin_down(packets, as_expected, answers);
    return answers;
  }

  Answer answer(const Outcome& outcome, const Packet& packet) const {
    Answer result{traces_of(wire->schema(), outcome, packet), outcome.balanced};
    mark_held(held_, wire->schema(), result.traces);
    return result;
  }

  Config config;
  Space space;
  OutcomeTable outcomes;
  ProbeCache store;
  std::unique_ptr<Wire> wire;
  RetryingProber prober;
  MembershipOracle oracle;

 private:
  // A silence that is not expected is repeated afterwards, so none need be at first.
  static std::vector<OutcomeId> silences(std::span<const Packet> packets) {
    return std::vector(packets.size(), kSilence);
  }

  void sort_out(std::span<const OutcomeId> ids) {
    if (std::ranges::none_of(ids, [&](OutcomeId id) { return may_be_cut_short(outcomes[id]); })) {
      return;
    }
    wire->sort_out_silence();
    held_ = wire->report().held;
  }

  // A value is also called chosen for what neighbouring packets show. That refutes nothing if this
  // packet always gets the one that is expected.
  void pin_down(std::span<const Packet> packets, const Judge& as_expected,
                std::vector<Answer>& answers) const {
    const auto has_chosen_value = [](const Trace& trace) {
      return std::ranges::count(trace.hops.back(), kAnyValue) > 0;
    };
    std::vector<std::size_t> which;
    std::vector<Packet> batch;
    for (std::size_t i = 0; i < packets.size(); ++i) {
      if (std::ranges::none_of(answers[i].traces, has_chosen_value) || as_expected(i, answers[i]))
        continue;
      which.push_back(i);
      batch.insert(batch.end(), kTrialsOfAValue, packets[i]);
    }
    if (batch.empty()) return;
    const std::vector<OutcomeId> trials = wire->send(batch);
    for (std::size_t k = 0; k < which.size(); ++k) {
      std::set<OutcomeId> seen;
      for (const OutcomeId id : std::span(trials).subspan(k * kTrialsOfAValue, kTrialsOfAValue)) {
        if (has_delivery(outcomes[id])) seen.insert(id);
      }
      if (seen.size() != 1) continue;
      Answer plain = answer(outcomes[*seen.begin()], packets[which[k]]);
      if (as_expected(which[k], plain)) answers[which[k]] = std::move(plain);
    }
  }

  bool is_open(const Observation& known) const {
    const Outcome& outcome = outcomes[known.outcome];
    return has_drop(outcome) && reply_in(outcome) == Reply::kNone && known.withheld == Reply::kNone;
  }

  Answer judged(std::size_t i, const Packet& packet, const Judge& as_expected) {
    const Observation known = store[store.place(packet)];
    const Outcome& outcome = outcomes[known.outcome];
    if (known.withheld != Reply::kNone) return answer(with_reply(outcome, known.withheld), packet);
    Answer seen = answer(outcome, packet);
    if (!is_open(known) || as_expected(i, seen)) return seen;
    for (const Reply reply : {Reply::kIcmpProhibited, Reply::kIcmpUnreachable}) {
      if (prober.uses_reply(reply)) continue;
      Answer refused = answer(with_reply(outcome, reply), packet);
      refused.reply_assumed = true;
      if (as_expected(i, refused)) return refused;
    }
    return seen;
  }

  // Tries the silent ones again when a reply would come, unless they are expected to have one.
  void await_replies(std::span<const Packet> packets, const Judge& as_expected) {
    for (int round = 0; round < kReplyRounds && prober.replies_limited(); ++round) {
      std::vector<ProbeCache::Index> order;
      for (std::size_t i = 0; i < packets.size(); ++i) {
        const ProbeCache::Index index = store.place(packets[i]);
        if (!is_open(store[index]) || store[index].vouched) continue;
        if (!judged(i, packets[i], as_expected).reply_assumed) order.push_back(index);
      }
      if (order.empty() || prober.send_paced(order).heard.empty()) return;
    }
  }

  std::vector<Held> held_;
};

PacketTester::PacketTester(const Config& config, WireOptions options, const WireMaker& make_wire)
    : parts_(std::make_unique<Parts>(config, std::move(options), make_wire)) {}

PacketTester::~PacketTester() {
  try {
    parts_->prober.let_replies_recover();
  } catch (const std::exception&) {
    return;  // An interrupt or a lost link only ends the wait.
  }
}

Wire& PacketTester::wire() { return *parts_->wire; }
const OutcomeTable& PacketTester::outcomes() const { return parts_->outcomes; }

std::vector<PacketTester::Answer> PacketTester::ask(std::span<const Packet> packets,
                                                    const Judge& as_expected) {
  return parts_->ask(packets, as_expected, kUnexpected);
}

std::vector<PacketTester::Answer> PacketTester::ask(std::span<const Packet> packets,
                                                    std::span<const Answer> expected) {
  if (expected.empty()) {
    const auto seen_to_its_end = [](std::size_t, const Answer& answer) {
      return !answer.reply_assumed && std::ranges::none_of(answer.traces, [](const Trace& trace) {
        return ends_unseen(trace.end) && trace.reply == Reply::kNone;
      });
    };
    return parts_->ask(packets, seen_to_its_end, kUnexplainedDrop);
  }
  const auto matches = [&](std::size_t i, const Answer& answer) {
    return traces_fit(answer.traces, expected[i].traces);
  };
  std::vector<Answer> answers = ask(packets, matches);
  for (std::size_t i = 0; i < packets.size(); ++i) {
    if (expected[i].balanced && !matches(i, answers[i])) {
      answers[i] = parts_->answer(outcomes()[parts_->oracle.spread(packets[i])], packets[i]);
    }
    if (matches(i, answers[i])) answers[i].traces = expected[i].traces;
  }
  return answers;
}

}  // namespace nkprobe
