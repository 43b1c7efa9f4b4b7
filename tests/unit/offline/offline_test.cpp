#include "agent/analysis/offline.hpp"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include "agent/text/files.hpp"
#include "tests/support/matchers.hpp"
#include "tests/support/scratch.hpp"

namespace nkprobe {
namespace {

Model learned(const std::string& name, const std::string& text,
              const OfflineOptions& options = {}) {
  const Scratch scratch;
  write_atomically(scratch.path() / name, text);
  return learn_offline(scratch.path() / name, options).model;
}

std::string chain_of(const std::vector<std::string>& labels) {
  std::string text = "graph [";
  for (std::size_t node = 0; node < labels.size(); ++node) {
    text += fmt::format(R"(node [ id {} label "{}" ])", node, labels[node]);
    if (node > 0) text += fmt::format("edge [ source {} target {} ]", node - 1, node);
  }
  return text + "]";
}

TEST(Offline, APacketThatHasArrivedIsDeliveredOnce) {
  const Model model = learned("net.gml", chain_of({"a", "b", "c"}));
  const Value goal = model.schema.parse(model.schema.field_named("dst"), "c");
  for (const Value start : {0, 2}) {
    const std::vector<Trace> traces = predict(model, {start, goal, 0});
    ASSERT_EQ(traces.size(), 1U);
    EXPECT_EQ(traces[0].end, End::kDelivered);
    EXPECT_TRUE(traces[0].hops.back()[0] == 2);
  }
}

TEST(Offline, SaysWhenLabelsLookLikeNodeNumbers) {
  EXPECT_TRUE(says(learned("net.gml", chain_of({"0", "2", "1"})).coverage.notes.at(0),
                   "label '2' is sw=1"));
  EXPECT_TRUE(learned("net.gml", chain_of({"0", "1", "c"})).coverage.notes.empty());
}

TEST(Offline, RefusesATopologyWhosePathsWouldNotFit) {
  const std::string message =
      refusal_of([] { learned("net.gml", chain_of(std::vector<std::string>(1200))); });
  EXPECT_TRUE(says(message, "1,200 nodes pass the limit of 8,000,000"));
  EXPECT_TRUE(says(message, "--behaviour transfer"));
}

TEST(Offline, LearnsTheChosenBindingOrSaysWhyNot) {
  const std::string program = "step = @pt:=1\nnet = step;dup\n";
  EXPECT_EQ(learned("a.nkpl", program, {.expression = "step"}).automaton.states.size(), 1U);
  EXPECT_EQ(learned("a.nkpl", program, {.interrupted = [] { return true; }}).status,
            Status::kInconclusive);
  EXPECT_TRUE(
      says(refusal_of([&] { learned("a.nkpl", program, {.expression = "nett"}); }), "'net'"));
  EXPECT_TRUE(
      says(refusal_of([&] { learned("a.nkpl", program, {.algorithm = Algorithm::kSpp}); }), "dup"));
  EXPECT_TRUE(says(refusal_of([] { learned("a.nkpl", "n = 1\n"); }), "binds no expression"));
}

}  // namespace
}  // namespace nkprobe
