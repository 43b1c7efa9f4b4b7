// Whole audits of a simulated box.
#include "agent/live/audit.hpp"

#include <gtest/gtest.h>

#include <set>

#include "agent/live/audit_flows.hpp"
#include "agent/text/files.hpp"
#include "tests/support/scratch.hpp"
#include "tests/support/simulation.hpp"

namespace nkprobe {
namespace {

// Lets a simulation see the variation, and records nothing.
class VariedWire final : public Wire {
 public:
  VariedWire(std::unique_ptr<Wire> inner, Variation& variation)
      : inner_(std::move(inner)), variation_(variation = {}) {}

  std::vector<OutcomeId> send(std::span<const Packet> packets) override {
    return inner_->send(packets);
  }
  void vary(const Variation& variation) override { variation_ = variation; }
  std::vector<Packet> take_late(bool wait) override { return inner_->take_late(wait); }
  const Schema& schema() const override { return inner_->schema(); }
  WireReport report() const override { return inner_->report(); }
  std::uint64_t packets_sent() const override { return inner_->packets_sent(); }
  OutcomeId record(const Packet& packet, const std::filesystem::path& /*pcap*/) override {
    return send(std::span(&packet, 1)).front();
  }

 private:
  std::unique_ptr<Wire> inner_;
  Variation& variation_;
};

class Audits : public testing::Test {
 protected:
  // Port 443 is open everywhere, and leaves by port 2 unless `exit_of` says otherwise.
  PolicyReport audit(const std::string& checks, const std::string& probing = "") {
    const Config config = box_config(3, R"(
fields: {ip.dst: 10.0.0.0/16, l4.dport: 0-1999}
equivalence: {error: 0.02, resolution: {ip.dst: 20}}
probing: {rate: 100, )" + probing + "}");
    const FieldId host = config.schema.field_named("ip.dst");
    const FieldId port = config.schema.field_named("l4.dport");
    simulation.behaviour = [&](const Packet& packet) {
      const Value exit = exit_of(packet[host] & 0xffff, packet[port]);
      return std::vector{exit == 0 ? dropped(packet) : delivered(config, packet, exit)};
    };
    const WireMaker maker = [&](const Config& its, OutcomeTable& outcomes, WireOptions options) {
      return std::make_unique<VariedWire>(simulation.maker()(its, outcomes, std::move(options)),
                                          variation);
    };
    write_atomically(folder.path() / "policy.yaml", "checks: [" + checks + "]");
    Audit audit(config, folder.path() / "policy.yaml", 1);
    LearnOptions options{.folder = folder.path(), .make_wire = maker};
    options.further_packets = [&](const Model&, const Probed& probed, const Progress& spent) {
      return audit.evidence().next(probed, spent);
    };
    run = learn_live(audit.learning_config(), options);
    return audit.conclude(run, folder.path(), {}, maker);
  }

  Scratch folder;
  Simulation simulation;
  Variation variation;
  LiveResult run;
  std::function<Value(Value, Value)> exit_of = [](Value, Value port) {
    return port == 443 ? 2 : 0;
  };
};

TEST_F(Audits, AChecksOwnPacketsFindAHoleThatOtherChecksThenSee) {
  exit_of = [](Value host, Value port) {
    return port == 443 || (host == 49 && port == 1357) ? 2 : 0;
  };
  const PolicyReport report = audit(R"(
{from: {pt: 1}, match: {ip.dst: 10.0.0.49, l4.dport: 1000-1999}, expect: dropped},
{from: {pt: 1}, match: {ip.dst: 10.0.0.50, l4.dport: 1000-1999}, expect: dropped},
{match: {l4.dport: 1000-1999}, expect: dropped}, {match: {l4.dport: 500-999}, expect: dropped})");
  const std::vector<Finding>& found = report.findings;
  EXPECT_EQ(found[0].verdict, Verdict::kViolated);
  EXPECT_EQ(found[0].confirmed, true);
  EXPECT_EQ(found[1].verdict, Verdict::kHolds);
  EXPECT_EQ(found[1].evidence->tried, 1000U);
  EXPECT_TRUE(found[1].evidence->exhaustive);
  EXPECT_EQ(found[2].verdict, Verdict::kViolated);
  EXPECT_EQ(found[3].verdict, Verdict::kHolds);
  EXPECT_FALSE(found[3].evidence->exhaustive);
  EXPECT_EQ(found[3].evidence->packets, std::to_string(3 * 65536 * 500));
  EXPECT_LE(error_bound(*found[3].evidence), 0.02);
  EXPECT_EQ(run.summary.packets_sent, simulation.sent);
}

TEST_F(Audits, ACheckThatTheLimitCannotHoldIsSampled) {
  const Finding found =
      audit("{from: {pt: 1}, match: {l4.dport: 1000}, expect: dropped}", "max_packets: 30000")
          .findings.front();
  EXPECT_EQ(found.verdict, Verdict::kHolds);
  EXPECT_EQ(found.evidence->packets, "65536");
  EXPECT_FALSE(found.evidence->exhaustive);
  EXPECT_GT(found.evidence->samples, 200U);
}

TEST_F(Audits, OtherFlowsShowTheirPathsAndTheWitnessNamesOne) {
  exit_of = [&](Value host, Value port) -> Value {
    const bool odd = variation.headers.contains(Header::kL4Sport) &&
                     variation.headers[Header::kL4Sport] % 2 == 1;
    return port != 443 ? 0 : host == 7 && odd ? 3 : 2;
  };
  const PolicyReport report = audit(R"(
{from: {pt: 1}, match: {ip.dst: 10.0.0.0/28, l4.dport: 443}, at: {pt: 2}},
{from: {pt: 1}, match: {ip.dst: 10.0.0.8, l4.dport: 443}, at: {pt: 2}})");
  const std::vector<Finding>& found = report.findings;
  ASSERT_EQ(found[0].verdict, Verdict::kViolated);
  EXPECT_EQ(found[0].flow.at(Header::kL4Sport) % 2, 1);
  EXPECT_EQ(predict(run.model, *found[0].witness).size(), 2U);
  EXPECT_EQ(found[1].verdict, Verdict::kHolds);
  EXPECT_EQ(found[1].evidence->flows, flows_needed(3, 1e-4));
}

TEST_F(Audits, LossThatTheUsualFlowSharesIsNoBrokenBranch) {
  bool policed = false;
  exit_of = [&](Value, Value port) {
    policed = policed || !variation.headers.empty();
    return port == 443 && !policed ? 2 : 0;
  };
  const PolicyReport report = audit(R"(
{match: {ip.dst: 10.0.0.8, l4.dport: 443}, expect: delivered},
{match: {ip.dst: 10.0.0.8, l4.dport: 443}, at: {pt: 2}})");
  EXPECT_EQ(report.findings[0].verdict, Verdict::kHolds);
  EXPECT_EQ(report.findings[1].verdict, Verdict::kUnknown);
}

TEST(FlowsNeeded, FollowTheStoppingRule) {
  EXPECT_EQ(flows_needed(2, 0.05), 6U);
  EXPECT_EQ(flows_needed(3, 0.05), 11U);
}

TEST(PacketsOfACheck, AreCountedExactlyAndListedOnce) {
  const Model wide =
      blank_model(box_config(2, "fields: {ipv6.dst: '2001:db8::/32', l4.dport: 1-3}"));
  CheckPackets large(wide, wide.scope, 1);
  EXPECT_EQ(large.digits(), "475368975085586025561263702016");
  EXPECT_EQ(large.corners().size(), 8U);
  EXPECT_TRUE(wide.spps->holds(wide.scope, large.sample(5)));

  const Model narrow = blank_model(box_config(2, "fields: {l4.dport: [1-40, 80-89]}"));
  CheckPackets small(narrow, narrow.scope, 1);
  std::set<Packet> all;
  for (std::size_t i = 0; i < 100; ++i) all.insert(small.sample(i));
  EXPECT_EQ(all.size(), 100U);
}

}  // namespace
}  // namespace nkprobe
