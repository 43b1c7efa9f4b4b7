// Drift from a learned model, on a simulated wire.
#include "agent/live/verify.hpp"

#include <gtest/gtest.h>

#include "tests/support/scratch.hpp"
#include "tests/support/simulation.hpp"

namespace nkprobe {
namespace {

// A router that forwards port 80 of one address to a server.
class PortForward : public testing::Test {
 protected:
  PortForward() {
    model = learn_live(config, {.folder = folder.path(), .make_wire = wire.maker()}).model;
  }

  std::vector<Trace> forward(const Packet& packet) {
    if (packet[address] != outside || packet[service] != 80) return {dropped(packet)};
    Trace trace = delivered(config, packet, 2);
    trace.hops.back()[address] = server(++forwarded);
    return {trace};
  }
  std::vector<Drift> drifts() { return verify_model(model, config, {}, 1, wire.maker()).drifts; }

  Scratch folder;
  Config config = box_config(2, "fields: {ip.dst: 10.0.0.0/28, l4.dport: 79-81}");
  FieldId address = config.schema.field_named("ip.dst");
  FieldId service = config.schema.field_named("l4.dport");
  Value outside = value_of(config, "ip.dst", "10.0.0.1");
  Value first = value_of(config, "ip.dst", "10.9.0.16");
  std::function<Value(int)> server = [this](int) { return first; };
  int forwarded = 0;
  Simulation wire{[this](const Packet& packet) { return forward(packet); }};
  Model model;
};

TEST_F(PortForward, ThatStaysIsNoDrift) { EXPECT_TRUE(drifts().empty()); }

// A flow from before the change, which a probe happens to share, still goes to the old server.
TEST_F(PortForward, ThatMovesIsDriftThoughSomeFlowsStillTakeTheOldWay) {
  server = [this](int flow) { return flow % 3 == 0 ? first : first + 2; };
  const std::vector<Drift> found = drifts();
  ASSERT_FALSE(found.empty());
  for (const Drift& drift : found) {
    EXPECT_TRUE(drift.packet[address] == outside && drift.packet[service] == 80);
  }
}

}  // namespace
}  // namespace nkprobe
