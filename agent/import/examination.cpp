#include "agent/import/examination.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <numeric>
#include <set>
#include <tuple>

#include "agent/import/line_tests.hpp"
#include "agent/import/suspicions.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr int kRoundsOfBlame = 5;
constexpr std::size_t kMostPacketsARound = 400;
constexpr std::size_t kMostOthersNamed = 8;
constexpr std::size_t kDrawsAgainstALine = 6;
constexpr std::size_t kSamplesOnceItDiffers = 300;  // A surprise costs many trials.
constexpr double kRiskOfAnUnusedHop = 1e-6;

std::string reason_of(const Suspicion& suspicion, bool ipv6) {
  switch (suspicion.kind) {
    case Suspicion::Kind::kMissing:
      return "the device acts as if this line were missing";
    case Suspicion::Kind::kOtherMatch:
    case Suspicion::Kind::kNewMatch:
      return fmt::format("the device acts as if this line had another {}",
                         header_name(header_of(suspicion.key, ipv6)));
    default:
      return "the device does something else with this line's packets";
  }
}

class Examination {
 public:
  Examination(Intent& intent, Target target, Random random)
      : intent_(intent),
        device_(intent.device()),
        schema_(target.schema),
        random_(random),
        maker_(intent, random_),
        evidence_(intent, std::move(target)),
        results_(device_.lines.size()) {}

  VerifyReport run(std::size_t samples) {
    const std::vector<Packet> tests = test_lines();
    evidence_.gather(maker_.samples(
        evidence_.mismatches().empty() ? samples : std::min(samples, kSamplesOnceItDiffers),
        tests));
    std::vector<Tie> ties = likeliest_suspicions(intent_, evidence_);
    for (int round = 0; round < kRoundsOfBlame && evidence_.gather(challenges(ties)) > 0; ++round) {
      ties = likeliest_suspicions(intent_, evidence_);
    }
    blame(ties);
    for (LineId line = 0; line < results_.size(); ++line) {
      if (results_[line].verdict != LineVerdict::kUnknown) continue;
      weigh(line);
      look_for_unused_hop(line);
    }
    return finished();
  }

 private:
  // Until it is weighed, a line that decides some packet is unknown.
  std::vector<Packet> test_lines() {
    std::vector<Packet> limited;
    std::vector<Packet> tests;
    for (LineId id = 0; id < results_.size(); ++id) {
      const Line& line = device_.lines[id];
      LineResult& result = results_[id] = {device_.files[line.file].name, line.number, line.text};
      if (line.kind == Line::Kind::kSetting) continue;
      const LineTests own = maker_.tests_of(id);
      std::vector<Packet>& list = line.read_as_idle ? limited : tests;
      list.insert(list.end(), own.packets.begin(), own.packets.end());
      if (!line.unsupported.empty()) {
        result.verdict = LineVerdict::kUnsupported;
        result.reason = line.unsupported + " is not supported";
      } else if (own.decides) {
        result.verdict = LineVerdict::kUnknown;
      } else if (intent_.is_shadowed(id)) {
        result.verdict = LineVerdict::kShadowed;
        if (line.kind == Line::Kind::kInert) result.reason = "it has no effect on forwarding";
      } else if (own.meets_unknown) {
        result.verdict = LineVerdict::kUnsupported;
        result.reason = "its packets hang on another line, which is not supported";
      }
      intent_.tidy();
    }
    evidence_.gather(limited);  // While the device is idle.
    evidence_.gather(tests);
    return tests;
  }

  // Packets that would refute the suspicions if they were wrong.
  std::vector<Packet> challenges(const std::vector<Tie>& ties) {
    std::vector<Packet> packets;
    for (const Tie& tie : ties) {
      for (const Suspicion& suspicion : tie) {
        if (packets.size() >= kMostPacketsARound) return packets;
        if (!challenged_.emplace(suspicion.line, suspicion.key, suspicion.values.ranges()).second)
          continue;
        const std::vector<Packet> draws = maker_.draws_of(suspicion.line, kDrawsAgainstALine);
        packets.insert(packets.end(), draws.begin(), draws.end());
        if (!suspicion.values.empty()) add_crosses(suspicion, draws, packets);
        intent_.tidy();
      }
    }
    return packets;
  }

  // The line's packets with the values that it is suspected to take, or to leave, in one key.
  void add_crosses(const Suspicion& suspicion, std::vector<Packet> bases,
                   std::vector<Packet>& packets) {
    const FieldId field = field_of(suspicion.key);
    const auto pick = [&](const std::vector<std::size_t>& list) {
      return evidence_.all()[list[random_.below(list.size())]].wide;
    };
    const Domain values(suspicion.values);
    for (const Value value : {suspicion.values.lowest(), suspicion.values.highest(),
                              values.draw(random_), values.draw(random_)}) {
      packets.push_back(pick(suspicion.explained));
      packets.back()[field] = value;
    }
    bases.push_back(pick(suspicion.inside));
    for (Packet& packet : bases) {
      packet[field] = pick(suspicion.explained)[field];
      packets.push_back(packet);
    }
  }

  void blame(const std::vector<Tie>& ties) {
    std::map<std::size_t, std::string> open;  // With any likely cause.
    for (const std::size_t mismatch : evidence_.mismatches()) open[mismatch];
    const bool forwards = std::ranges::any_of(evidence_.all(), [](const Observation& it) {
      return it.agreement == Agreement::kYes && it.expected[0].fate == Fate::kSent;
    });
    for (const Tie& tie : ties) {
      const auto setting = std::ranges::find(tie, Suspicion::Kind::kSetting, &Suspicion::kind);
      // If nothing gets through, a setting is no likelier than a line.
      if (setting == tie.end() || (!forwards && setting != tie.begin())) {
        for (const std::size_t mismatch : tie[0].explained) open.erase(mismatch);
        mark_lines(tie);
        continue;
      }
      for (const std::size_t mismatch : setting->explained) {
        open[mismatch] =
            fmt::format("The device acts as if it had {}.", device_.lines[setting->line].text);
      }
      report_.notes.emplace_back(
          "The device seems to check sources against its routes. Import the output of 'sysctl -a' "
          "too.");
    }
    for (const auto& [mismatch, cause] : open) {
      Drift& drift = report_.unexplained.emplace_back(evidence_.drift(mismatch));
      if (!cause.empty()) drift.remark = cause;
    }
  }

  void mark_lines(const Tie& tie) {
    for (const Suspicion& suspicion : tie) {
      if (suspicion.kind == Suspicion::Kind::kSetting) continue;
      std::vector<std::string> others;
      for (const Suspicion& other : tie) {
        if (other.line == suspicion.line || others.size() == kMostOthersNamed) continue;
        others.push_back(other.kind == Suspicion::Kind::kSetting ? device_.lines[other.line].text
                                                                 : device_.where(other.line));
      }
      std::string reason = reason_of(suspicion, device_.ipv6);
      if (!others.empty())
        reason += fmt::format("; a change to {} would look the same", fmt::join(others, " or "));
      mark(suspicion.line, suspicion.explained[0], std::move(reason));
    }
  }

  void mark(LineId line, std::size_t witness, std::string reason) {
    LineResult& result = results_[line];
    if (result.verdict == LineVerdict::kDiffers) return;
    result.verdict = LineVerdict::kDiffers;
    result.reason = std::move(reason);
    result.witness = evidence_.drift(witness);
  }

  void weigh(LineId line) {
    const std::vector<std::size_t>& observations = evidence_.matching(line);
    const auto some = [&](auto&& holds) {
      return std::ranges::any_of(observations,
                                 [&](std::size_t index) { return holds(evidence_.all()[index]); });
    };
    LineResult& result = results_[line];
    if (std::ranges::any_of(observations,
                            [&](std::size_t index) { return evidence_.confirms(index, line); })) {
      result.verdict = LineVerdict::kConfirmed;
    } else if (some([](const Observation& it) { return it.agreement == Agreement::kNo; })) {
      result.reason = "its packets differ, but for a cause outside this line";
    } else if (some([](const Observation& it) { return it.agreement == Agreement::kUnsure; })) {
      const bool unseen =
          some([](const Observation& it) { return it.seen[0].end == End::kUnknown; });
      result.reason = unseen
                          ? "the wire did not show what became of its packets"
                          : "its packets were dropped, perhaps by a limit or for want of a route";
      report_.conclusive = false;
    } else {
      result.reason = "the wire would have looked the same without it";
    }
  }

  // Linux uses every next hop of a route, and by default picks one by the two addresses.
  void look_for_unused_hop(LineId line) {
    const std::vector<NextHop>& hops =
        device_.rules[intent_.evaluator().rules_of(line)[0]].steps[0].hops;
    if (!device_.is_linux || hops.size() < 2) return;
    const double weights =
        std::accumulate(hops.begin(), hops.end(), 0.0,
                        [](double sum, const NextHop& hop) { return sum + hop.weight; });
    const Space& space = intent_.scope().space();
    for (const NextHop& hop : hops) {
      if (hop.interface >= static_cast<Value>(device_.ports)) continue;
      const Port& port = intent_.config().ports[static_cast<std::size_t>(hop.interface)];
      std::map<std::pair<Value, Value>, std::size_t> flows;
      bool used = false;
      for (const std::size_t index : evidence_.matching(line)) {
        const Observation& it = evidence_.all()[index];
        for (const Trace& trace : it.seen) {
          used = used ||
                 (trace.hops.back()[space.switch_field()] == port.sw &&
                  trace.hops.back()[space.port_field()] == port.pt && trace.end == End::kDelivered);
        }
        const bool all_sent = std::ranges::all_of(
            it.expected, [](const Result& result) { return result.fate == Fate::kSent; });
        if (all_sent && it.agreement == Agreement::kYes)
          flows[{it.wide[field_of(Key::kSrc)], it.wide[field_of(Key::kDst)]}] = index;
      }
      if (used || std::pow(1 - hop.weight / weights, flows.size()) > kRiskOfAnUnusedHop) continue;
      mark(line, flows.begin()->second,
           fmt::format("none of {} left by {}", counted(flows.size(), "flow"),
                       device_.interfaces[static_cast<std::size_t>(hop.interface)]));
    }
  }

  VerifyReport finished() {
    std::vector<LineId> order(results_.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&](LineId id) {
      return std::pair(device_.lines[id].file, device_.lines[id].number);
    });
    for (const LineId id : order) {
      if (device_.lines[id].kind == Line::Kind::kSetting) continue;
      if (const auto& witness = results_[id].witness) report_.drifts.push_back(*witness);
      report_.lines.push_back(std::move(results_[id]));
    }
    report_.drifts.insert(report_.drifts.end(), report_.unexplained.begin(),
                          report_.unexplained.end());
    report_.schema = schema_();
    report_.sources = device_.files;
    report_.probes = evidence_.all().size();
    const auto unsure =
        std::ranges::count(evidence_.all(), Agreement::kUnsure, &Observation::agreement);
    if (unsure > 0)
      report_.notes.push_back(counted(static_cast<std::uint64_t>(unsure), "probe") +
                              " could not be judged.");
    if (std::ranges::count(evidence_.all(), Agreement::kYes, &Observation::agreement) == 0 &&
        report_.drifts.empty()) {
      report_.conclusive = false;
      report_.notes.emplace_back("Nothing was confirmed.");
    }
    return std::move(report_);
  }

  Intent& intent_;
  const Device& device_;
  std::function<const Schema&()> schema_;
  Random random_;
  TestMaker maker_;
  Evidence evidence_;
  std::vector<LineResult> results_;
  std::set<std::tuple<LineId, Key, std::vector<Range>>> challenged_;
  VerifyReport report_;
};

}  // namespace

VerifyReport examine(Intent& intent, Target target, std::size_t samples, Random random) {
  return Examination(intent, std::move(target), random).run(samples);
}

}  // namespace nkprobe::imports
