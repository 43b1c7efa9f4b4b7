// Random access lists: the table means what the model means, and is about as short as the list.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <random>
#include <sstream>

#include "agent/export/text.hpp"
#include "tests/unit/export/models.hpp"
#include "tests/unit/export/table_meaning.hpp"

namespace nkprobe {
namespace {

struct ListShape {
  const char* name;
  int entries;
  int routes;
  std::vector<std::string> verdicts;  // Of entries; "skip" permits.
  std::string otherwise;              // The verdict when no entry matches.
  std::string no_route;
  std::uint64_t seeds;
};

// Hosts and subnets of a few networks, and a few services, as a campus list has.
std::string random_match(std::mt19937_64& random) {
  const auto address = [&] {
    const std::uint64_t network = random() % 3 + 1;
    const std::uint64_t subnet = random() % 4;
    if (random() % 3 == 0) return fmt::format("10.{}.{}.0/24", network, subnet);
    return fmt::format("10.{}.{}.{}", network, subnet, random() % 250);
  };
  std::string match = "skip";
  const std::uint64_t fields = random() % 7 + 1;
  if ((fields & 1U) != 0) match += ";@ip.dst=" + address();
  if ((fields & 2U) != 0) match += ";@ip.src=" + address();
  if ((fields & 4U) == 0) return match;
  const std::uint64_t port = random() % 8 * 111 + 22;
  return match + fmt::format(";@ip.proto={};@l4.dport={}..{}", random() % 3 == 0 ? 17 : 6, port,
                             port + (random() % 4 == 0 ? 200 : 0));
}

Model random_router(const ListShape& shape, std::mt19937_64& random) {
  const auto choose = [](const std::string& test, const std::string& then,
                         const std::string& rest) {
    return fmt::format("({0});({1}) + !({0});({2})", test, then, rest);
  };
  std::string routes = shape.routes == 0 ? "@pt:=2" : "drop";
  for (int i = 0; i < shape.routes; ++i) {
    const std::string prefix = fmt::format("@ip.dst=10.{}.{}.0/23", random() % 4, random() % 4 * 2);
    routes = choose(prefix, fmt::format("@pt:={}", random() % 2 + 2), routes);
  }
  const auto then = [&](const std::string& verdict) {
    return verdict == "skip" || verdict.starts_with('@') ? verdict + ";route" : verdict;
  };
  std::string list = then(shape.otherwise);
  for (int i = 0; i < shape.entries; ++i) {
    const std::string match = random_match(random);
    list = choose(match, then(shape.verdicts[random() % shape.verdicts.size()]), list);
  }
  return box_model(
      fmt::format("skip\nroute = {}\nit = {}", routes,
                  choose("backward route", list, shape.no_route)),
      "ip.dst: 10.0.0.0/8, ip.src: any, ip.proto: [tcp, udp], l4.dport: any, ip.dscp: 0");
}

class AccessLists : public testing::TestWithParam<ListShape> {};

TEST_P(AccessLists, AreShownShortAndEquivalent) {
  const ListShape& shape = GetParam();
  std::size_t passes = 0;
  for (std::uint64_t seed = 0; seed < shape.seeds; ++seed) {
    std::mt19937_64 random(seed);
    const Model model = random_router(shape, random);
    const std::vector<RuleTable> tables = rule_tables(model);
    const std::string text = tables_text(model, tables);
    SCOPED_TRACE(fmt::format("seed {}\n{}", seed, text));
    ASSERT_EQ(table_relation(model, tables.at(0)), model.automaton.states[0].observation);
    EXPECT_LE(std::ranges::count(text, '\n'), (shape.entries + shape.routes) * 3 / 2 + 10);
    std::istringstream lines(text);
    for (std::string line; std::getline(lines, line);) EXPECT_LE(line.size(), 160U);
    passes += static_cast<std::size_t>(
        std::ranges::count(tables[0].filters, pass_action(), &Rule::action));
  }
  EXPECT_GT(passes, 0U);
}

INSTANTIATE_TEST_SUITE_P(
    Shapes, AccessLists,
    testing::Values(
        ListShape{"Mixed", 14, 0, {"skip", "drop"}, "skip", "drop", 4},
        ListShape{"DenyByDefault", 20, 0, {"skip", "skip", "skip", "drop"}, "drop", "drop", 3},
        ListShape{"WithRoutes", 10, 6, {"skip", "drop"}, "skip", "drop", 4},
        ListShape{
            "WithRejects", 10, 6, {"skip", "drop", "reset", "unknown"}, "drop", "unreachable", 4},
        ListShape{"WithMarks", 12, 3, {"skip", "drop", "@ip.dscp:=8"}, "skip", "drop", 4}),
    [](const auto& info) { return info.param.name; });

}  // namespace
}  // namespace nkprobe
