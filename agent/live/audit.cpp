#include "agent/live/audit.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>

#include "agent/analysis/extend.hpp"
#include "agent/live/audit_flows.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr int kRecordings = 20;  // A lossy wire may spoil some.
constexpr double kBudgetForLearning = 0.85;
constexpr double kShareForFlows = 0.7;  // Of what is left after that.

// A wire that is opened when it is first needed, and whose cost is added to a summary.
class LateTester {
 public:
  LateTester(Config config, WireOptions options, WireMaker make_wire, Summary& summary)
      : config_(std::move(config)),
        options_(std::move(options)),
        make_wire_(std::move(make_wire)),
        summary_(summary) {}
  LateTester(const LateTester&) = delete;
  LateTester& operator=(const LateTester&) = delete;
  ~LateTester() {
    if (!tester_) return;
    summary_.packets_sent += tester_->wire().packets_sent();
    summary_.seconds +=
        std::chrono::duration<double>(std::chrono::steady_clock::now() - started_).count();
  }

  PacketTester& get() {
    return tester_ ? *tester_ : tester_.emplace(config_, options_, make_wire_);
  }

 private:
  Config config_;
  WireOptions options_;
  WireMaker make_wire_;
  Summary& summary_;
  std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  std::optional<PacketTester> tester_;
};

bool violates(const PolicyCheck& check, const Model& model, const std::vector<Trace>& traces) {
  return decide(check, model_of_traces(model, traces)).verdict == Verdict::kViolated;
}

// The capture itself must break the check, by a path that the finding has.
bool record_witness(PacketTester& tester, const PolicyCheck& check, const Model& model,
                    const Finding& finding, const std::filesystem::path& pcap, int attempts) {
  const Packet& witness = finding.traces.front().hops.front();
  for (int attempt = 0; attempt < attempts; ++attempt) {
    const OutcomeId id = tester.wire().record(witness, pcap);
    const std::vector<Trace> seen =
        traces_of(tester.wire().schema(), tester.outcomes()[id], witness);
    if (!are_among(seen, finding.traces)) continue;
    // A hash of modelled fields may send the witness itself down a path that keeps the check.
    const bool elsewhere = finding.balanced && finding.flow.empty();
    if (elsewhere || violates(check, model, seen)) return true;
  }
  return false;
}

bool confirm(PacketTester& tester, const PolicyCheck& check, const Model& model,
             const std::vector<FlowSearch::Flow>& flows, Finding& finding,
             const std::filesystem::path& pcap) {
  const auto flow = std::ranges::find_if(
      flows, [&](const FlowSearch::Flow& it) { return violates(check, model, it.traces); });
  tester.wire().vary(flow == flows.end() ? Variation{} : flow->variation);
  if (flow != flows.end()) finding.flow = flow->variation.headers;
  bool repeated = true;  // As a flow that was found has been.
  if (flows.empty()) {
    const PacketTester::Answer expected{finding.traces, finding.balanced};
    const std::vector<Trace> seen =
        tester.ask(std::span(finding.traces.front().hops).first(1), std::span(&expected, 1))[0]
            .traces;
    repeated = are_among(seen, finding.traces) && violates(check, model, seen);
  }
  return record_witness(tester, check, model, finding, pcap, repeated ? kRecordings : 1) &&
         repeated;
}

void confirm_all(LateTester& tester, const Policy& policy, const Model& model,
                 const std::optional<FlowSearch>& search, const std::filesystem::path& folder,
                 PolicyReport& report) {
  for (std::size_t i = 0; i < report.findings.size(); ++i) {
    Finding& finding = report.findings[i];
    const std::string pcap = fmt::format("finding-{}.pcap", i + 1);
    std::error_code ignored;
    std::filesystem::remove(folder / pcap, ignored);  // An earlier audit's.
    if (finding.verdict != Verdict::kViolated || !finding.witness) continue;
    std::string doubt = "the wire did not do so again";
    finding.confirmed = false;
    try {
      const auto flows =
          search ? search->new_flows(*finding.witness) : std::vector<FlowSearch::Flow>();
      finding.confirmed = confirm(tester.get(), policy[i], model, flows, finding, folder / pcap);
      finding.pcap = pcap;
    } catch (const Inconclusive& stop) {
      doubt = fmt::format("it could not be confirmed: {}", stop.what());
    }
    if (finding.confirmed == true) continue;
    finding.verdict = Verdict::kUnknown;
    finding.reason = fmt::format("the model says that {}, but {}", finding.reason, doubt);
  }
}

void add_flow_notes(std::vector<std::string> more, std::vector<std::string>& notes) {
  more.emplace_back(
      "Other flows take other paths, which the model has only for the packets that were sent as "
      "several flows.");
  for (std::string& note : more) {
    if (std::ranges::count(notes, note) == 0) notes.push_back(std::move(note));
  }
}

Config for_learning(Config config, const Policy& policy) {
  add_policy_hints(policy, config);
  Budget& budget = config.probing.budget;
  budget.packets -=
      static_cast<std::uint64_t>((1 - kBudgetForLearning) * static_cast<double>(budget.packets));
  budget.time = std::chrono::ceil<std::chrono::microseconds>(kBudgetForLearning * budget.time);
  return config;
}

}  // namespace

Audit::Audit(Config config, const std::filesystem::path& policy, std::uint64_t seed)
    : config_(std::move(config)),
      policy_file_(YamlNode::load(policy)),
      policy_(parse_policy(policy_file_, config_.schema, config_.view)),
      learning_(for_learning(config_, policy_)),
      seed_(seed),
      evidence_(config_, policy_, seed) {}

// The config for a later wire, which may spend this share of what the run has left. It gets the
// whole of max_time, as a resumed run would.
Config Audit::after(const RunResult& run, double share) const {
  Config config = config_;
  config.schema.switches = run.model.schema.switches;
  Probing& probing = config.probing;
  std::uint64_t most = probing.max_packets;
  if (probing.budget.packets > 0 && (most == 0 || probing.budget.packets < most)) {
    most = probing.budget.packets;
  }
  const double packets = static_cast<double>(most) - static_cast<double>(run.summary.packets_sent);
  if (most > 0) probing.max_packets = static_cast<std::uint64_t>(std::max(1.0, share * packets));
  if (probing.budget.time.count() > 0) {
    const auto left = probing.budget.time - std::chrono::duration<double>(run.summary.seconds);
    probing.max_time =
        std::max(std::chrono::microseconds(1),
                 std::chrono::duration_cast<std::chrono::microseconds>(share * left));
  }
  probing.budget = {};
  return config;
}

PolicyReport Audit::conclude(LiveResult& run, const std::filesystem::path& folder,
                             const WireOptions& options, const WireMaker& make_wire) {
  Model& model = run.model;
  // Routers that answer for the first time get names, so the policy is read again each time.
  const auto checks = [&] { return parse_policy(policy_file_, model.schema, model.view); };
  Policy policy = checks();
  PolicyReport report = decide(policy, model);

  std::optional<FlowSearch> search;
  std::vector<std::vector<Packet>> varied(policy.size());
  std::string stopped = "too many packets are lost";
  if (flow_header(config_) && model.status != Status::kInconclusive) {
    search.emplace(config_, model, seed_);
    for (std::size_t i = 0; i < policy.size(); ++i) {
      if (report.findings[i].verdict == Verdict::kViolated) continue;
      varied[i] = search->add(evidence_.packets(i));
    }
  }
  if (search && std::ranges::any_of(varied, [](const auto& it) { return !it.empty(); })) {
    LateTester tester(after(run, kShareForFlows), options, make_wire, run.summary);
    try {
      search->run(tester.get());
    } catch (const Inconclusive& stop) {
      stopped = stop.what();
    }
    if (const std::vector<Trace> traces = search->new_traces(); !traces.empty()) {
      model.schema = tester.get().wire().schema();
      add_alternatives(model, traces);
      add_flow_notes(tester.get().wire().report().notes, model.coverage.notes);
      policy = checks();
      report = decide(policy, model);
    }
  }

  for (std::size_t i = 0; i < policy.size(); ++i) {
    Finding& finding = report.findings[i];
    CheckEvidence& evidence = finding.evidence.emplace(evidence_.gathered(i, run));
    if (!evidence.exhaustive && evidence.samples == 0) {
      cast_doubt(finding, "the limits left no room to try its own packets");
    }
    if (!search) continue;
    search->count(varied[i], evidence);
    if (is_about_paths(policy[i]) && !search->has_finished(varied[i])) {
      cast_doubt(finding, "other flows may take other paths, and were not all tried: " + stopped);
    }
  }
  LateTester tester(after(run, 1), options, make_wire, run.summary);
  confirm_all(tester, policy, model, search, folder, report);
  return report;
}

}  // namespace nkprobe
