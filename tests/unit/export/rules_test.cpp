// Rule tables and NKPL exports mean what their model means.
#include "agent/export/rules.hpp"

#include <gtest/gtest.h>

#include "agent/analysis/program.hpp"
#include "agent/export/export.hpp"
#include "learner/netkat/reference.hpp"
#include "tests/support/simulation.hpp"
#include "tests/unit/learner/program.hpp"

namespace nkprobe {
namespace {

Spp relation_of(SppManager& spps, const Output& output, FieldId port, bool split_horizon) {
  if (output.kind == Output::Kind::kDrop) return spps.assign(port, kDropPort);
  Spp relation = kSkip;
  for (const Change& change : output.changes) {
    if (split_horizon && change.field == port) {
      relation = spps.sequence(relation, spps.negate(spps.test(port, change.value)));
    }
    relation = spps.sequence(relation, spps.assign(change.field, change.value));
  }
  return relation;
}

// What a table of a single box does, read as its documentation says.
Spp meaning_of(SppManager& spps, const RuleTable& table, FieldId port) {
  const auto first_matches = [&](const std::vector<Rule>& rules) {
    std::vector<std::pair<Spp, Spp>> parts;
    Spp rest = kSkip;
    for (const Rule& rule : rules) {
      Spp action = kDrop;
      for (const Output& output : rule.action.outputs) {
        action = spps.unite(action, relation_of(spps, output, port, table.split_horizon));
      }
      parts.emplace_back(spps.intersect(rest, match_test(spps, rule.match)), action);
      rest = spps.subtract(rest, parts.back().first);
    }
    parts.emplace_back(rest, kSkip);
    return parts;
  };
  const Spp drop = spps.assign(port, kDropPort);
  const auto routes = first_matches(table.routes);
  std::vector<Spp> terms;
  for (const auto& [filtered, filter] : first_matches(table.filters)) {
    for (const auto& [routed, route] : routes) {
      if (filter == drop || route == drop) continue;
      terms.push_back(
          spps.sequence(spps.intersect(filtered, routed), spps.sequence(filter, route)));
    }
  }
  const Spp delivered = spps.unite(terms);
  return spps.unite(delivered, spps.sequence(spps.negate(spps.backward(delivered)), drop));
}

class Tables : public testing::Test {
 protected:
  // Returns the number of rules.
  std::size_t expect_equivalent(Filters filters = Filters::kDropOrChange) {
    const RuleTable table = rule_tables(model, filters).at(0);
    EXPECT_EQ(spps.sequence(model.scope, meaning_of(spps, table, port)),
              model.automaton.states[0].observation);
    return table.filters.size() + table.routes.size();
  }

  Config config =
      box_config(4,
                 "fields: {ip.dst: 10.0.0.0/8, ip.src: 10.0.0.0/8, ip.proto: [tcp, udp],"
                 " l4.dport: any, ip.dscp: 0}");
  Model model{.schema = config.schema};
  SppManager& spps = *model.spps;
  FieldId port = config.schema.field_named("pt");
};

TEST_F(Tables, FiltersAreNotMultipliedAcrossRoutes) {
  model.scope = scope_test(spps, config);
  for (std::uint64_t seed = 1; seed <= 6; ++seed) {
    SimulatedRouter router(config, seed);
    router.add_random_routes(30);
    router.add_random_rules(4, 2, 60);
    model.automaton = router.truth(spps);
    EXPECT_LE(expect_equivalent(), 30U + 2 * (4 + 2) + 1) << seed;
    if (seed <= 2) expect_equivalent(Filters::kOnlyDrop);
  }
}

TEST_F(Tables, CopiesRewritesAndSplitHorizonKeepTheirMeaning) {
  model.scope = scope_test(spps, config);
  const std::vector<std::string> fields{"sw",       "ip.dst",   "pt",     "ip.src",
                                        "ip.proto", "l4.dport", "ip.dscp"};
  const Spp delivered = program_of(R"(
one = @pt!=1;@pt:=1
two = @pt!=2;@pt:=2
it = @ip.dst=10.1.0.0/16;one + @ip.dst=10.3.0.0/16;(one + @ip.dscp:=8;two)
  + @ip.dst=10.5.0.0/16;(@l4.dport=80;@l4.dport:=8080;one + @l4.dport!=80;two)
  + @ip.dst=10.7.0.0/16;@ip.src:=10.0.0.1;two
)",
                                   fields)
                            .run(spps)
                            .bindings.at("it")
                            .states[0]
                            .observation;
  const Spp dropped =
      spps.sequence(spps.negate(spps.backward(delivered)), spps.assign(port, kDropPort));
  model.automaton = automaton_of(spps.sequence(model.scope, spps.unite(delivered, dropped)));
  EXPECT_LE(expect_equivalent(), 8U);
}

TEST(Export, NkplAndKatchReadBackEquivalent) {
  for (std::uint64_t seed = 0; seed < 150; ++seed) {
    std::mt19937_64 random(seed);
    Model model{.schema = plain_schema({"f0", "f1"}), .view = View::kExpression};
    SppManager& spps = *model.spps;
    model.automaton = trim(spps, compile_term(spps, random_term(random, {})));
    for (const std::string& text : {nkpl_text(model), katch_text(model)}) {
      const Automaton back = program_of(text, {{"f0", "f1"}}).run(spps).bindings.at("model");
      ASSERT_TRUE(equivalent(spps, back, model.automaton)) << text;
    }
    EXPECT_EQ(katch_text(model).find(".."), std::string::npos);
    EXPECT_FALSE(rule_tables(model).empty());
  }
}

}  // namespace
}  // namespace nkprobe
