#include <gtest/gtest.h>

#include "learner/exact_teacher.hpp"
#include "learner/learner.hpp"
#include "learner/topology/routing.hpp"
#include "tests/unit/learner/program.hpp"
#include "tests/unit/learner/synthetic.hpp"

namespace nkprobe {
namespace {

// A repeated label, a parallel edge, a self-loop, an island and odd strings, as the Zoo has.
constexpr const char* kOddGml = R"(graph [ label "R&D [core]"
  edge [ source 7 target 1 ] edge [ source 1 target 7 ]
  node [ id 7 label "A &amp; B" graphics [ id 9 ] ] node [ id 1 label "A & B" ]
  node [ id 2 label "Z&#252;rich" ] node [ id 3 ]
  edge [ source 1 target 1 ] edge [ source 1 target 2 ]
])";

TEST(Topology, ReadsTheOdditiesOfGml) {
  const Topology expected{{"A & B", "A & B", "Zürich", ""}, {{0, 1}, {1, 0}, {1, 1}, {1, 2}}};
  EXPECT_EQ(parse_gml(kOddGml, "odd.gml"), expected);
}

TEST(Topology, ReadsGraphml) {
  const Topology topology = parse_graphml(
      R"(<graphml><key id="d1" for="node" attr.name="label"/><graph>
         <node id="a"><data key="d1">Oslo</data></node><node id="b"/>
         <edge source="b" target="a"/></graph></graphml>)",
      "net.graphml");
  EXPECT_EQ(topology, (Topology{{"Oslo", "b"}, {{1, 0}}}));
}

TEST(Topology, ReadsTheLabelsAndGroupsOfYed) {
  const Topology topology = parse_graphml(
      R"(<graphml><key id="d6" for="node" yfiles.type="nodegraphics"/><graph>
         <node id="n0"><data key="d6"><y:SVGNode><y:NodeLabel>Core
             one<y:LabelModel/></y:NodeLabel></y:SVGNode></data></node>
         <node id="n1" yfiles.foldertype="group"><data key="d6"><y:NodeLabel>Site</y:NodeLabel></data>
           <graph><node id="n1::n0"><data key="d4"><y:Label Text="edge"/></data></node>
             <node id="n1::n1"><data key="d6"><y:NodeLabel hasText="false"/></data></node>
             <edge source="n1::n0" target="n1::n1"/></graph></node>
         <edge source="n0" target="n1::n0"/></graph></graphml>)",
      "net.graphml");
  EXPECT_EQ(topology, (Topology{{"Core one", "edge", "n1::n1"}, {{1, 2}, {0, 1}}}));
}

TEST(Topology, MistakesGiveTheirLine) {
  for (const char* text : {"graph [ node [ id 0 ]\nedge [ source 0 target 5 ] ]",
                           "graph [ node [ id 0 ]\nnode [ id 0 ] ]", "graph [\nnode [ id 0",
                           "graph [\nnode [ label \"open ] ]", "graph [ node [ id 0 ] ]\n]"}) {
    try {
      parse_gml(text, "bad.gml");
      ADD_FAILURE() << text;
    } catch (const TopologyError& error) {
      EXPECT_TRUE(std::string(error.what()).starts_with("bad.gml:2: ")) << error.what();
    }
  }
}

TEST(Topology, TargetsAreThoseOfThePaper) {
  SppManager spps;
  const NkplBindings written = program_of(R"(
main = @sw=0;(@dst=0;@pt:=-1 + @dst=1..2;@pt:=0) + @sw=3;@dst=3;@pt:=-1
  + @sw=1;(@dst=0;@pt:=0 + @dst=1;@pt:=-1 + @dst=2;@pt:=4) + @sw=2;(@dst=0..1;@pt:=0 + @dst=2;@pt:=-1)
top = @pt=-1 + @sw=0;@pt=0;@sw:=1 + @sw=1;(@pt=0;@sw:=0 + @pt=4;@sw:=2;@pt:=0)
  + @sw=2;@pt=0;@sw:=1;@pt:=4
transfer = main;top
net = @sw=0..3;@dst=0..3;(transfer;dup)*;(@sw=0;@dst=0 + @sw=1;@dst=1 + @sw=2;@dst=2 + @sw=3;@dst=3)
)")
                                   .run(spps)
                                   .bindings;
  const Topology topology = parse_gml(kOddGml, "odd.gml");
  for (const auto& [name, behaviour] :
       {std::pair("transfer", Behaviour::kTransfer), std::pair("net", Behaviour::kNetwork)}) {
    const Automaton target = topology_target(spps, topology, behaviour);
    EXPECT_TRUE(equivalent(spps, target, written.at(name))) << name;
    for (const bool paper : {false, true}) {
      ExactTeacher teacher(spps, target, std::vector<Field>(3));
      EXPECT_TRUE(
          equivalent(spps, learn(spps, teacher, {Algorithm::kNklstar, paper}).automaton, target));
    }
  }
}

TEST(Nklstar, LearnsNetworksWithPrefixesFiltersCopiesAndCounters) {
  for (const NetworkShape& shape :
       {NetworkShape{.filters = 3, .rewrites = 2},
        NetworkShape{.routers = 3, .ports = 1, .ttl = true}, NetworkShape{.ipv6 = true},
        NetworkShape{.hosts = 20, .copies = true}}) {
    SppManager spps;
    const SyntheticNetwork network(spps, shape, 1);
    ExactTeacher teacher(spps, network.target(), network.fields(), network.scope());
    const Learned learned = learn(spps, teacher);
    EXPECT_TRUE(equivalent(spps, learned.automaton, network.target()));
    EXPECT_LT(learned.counts.counterexamples, 5000U);
  }
}

}  // namespace
}  // namespace nkprobe
