#include "agent/live/audit.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "agent/analysis/policy.hpp"

namespace nkprobe {
namespace {

constexpr int kRecordings = 20;  // A lossy wire may spoil some.

// The capture itself must show what the finding says.
bool confirm(PacketTester& tester, const Finding& finding, const Packet& witness,
             const std::filesystem::path& pcap) {
  const PacketTester::Answer expected{finding.traces, finding.balanced};
  const bool repeated =
      tester.ask(std::span(&witness, 1), std::span(&expected, 1))[0].traces == finding.traces;
  for (int attempt = 0; attempt < (repeated ? kRecordings : 1); ++attempt) {
    const OutcomeId id = tester.wire().record(witness, pcap);
    const std::vector<Trace> seen =
        traces_of(tester.wire().schema(), tester.outcomes()[id], witness);
    if (finding.balanced ? std::ranges::includes(finding.traces, seen, std::less<>())
                         : seen == finding.traces) {
      return repeated;
    }
  }
  return false;
}

}  // namespace

Config load_audit_config(const std::filesystem::path& config, const std::filesystem::path& policy) {
  Config loaded = load_config(config, true);
  add_policy_hints(parse_policy(YamlNode::load(policy), loaded.schema, loaded.view), loaded);
  return loaded;
}

PolicyReport audit_model(const Model& model, const Config& config,
                         const std::filesystem::path& policy, const std::filesystem::path& folder,
                         const WireOptions& options) {
  PolicyReport report = check_policy(policy, model);
  Config named = config;
  named.schema.switches = model.schema.switches;
  std::optional<PacketTester> tester;
  for (std::size_t i = 0; i < report.findings.size(); ++i) {
    Finding& finding = report.findings[i];
    const std::string pcap = fmt::format("finding-{}.pcap", i + 1);
    std::error_code ignored;
    std::filesystem::remove(folder / pcap, ignored);  // An earlier audit's.
    if (finding.verdict != Verdict::kViolated || !finding.witness) continue;
    std::string doubt = "the wire did not do so again";
    finding.confirmed = false;
    try {
      if (!tester) tester.emplace(named, options);
      finding.confirmed = confirm(*tester, finding, *finding.witness, folder / pcap);
      finding.pcap = pcap;
    } catch (const Inconclusive& stop) {
      doubt = fmt::format("it could not be confirmed: {}", stop.what());
    }
    if (finding.confirmed == true) continue;
    finding.verdict = Verdict::kUnknown;
    finding.reason = fmt::format("the model says that {}, but {}", finding.reason, doubt);
  }
  return report;
}

}  // namespace nkprobe
