// Times nklstar on synthetic routers with the shape of live targets, and proves each model right.
// Usage: bench_tables [SEEDS [NAME]]
#include <fmt/format.h>

#include <ctime>

#include "learner/exact_teacher.hpp"
#include "learner/learner.hpp"
#include "tests/unit/learner/synthetic.hpp"

namespace nkprobe {
namespace {

struct Workload {
  std::string_view name;
  NetworkShape shape;
};

constexpr std::array<Workload, 9> kWorkloads{{
    {"prefixes-1000", {.prefixes = 1000}},
    {"prefixes-10000", {.prefixes = 10000}},
    {"rules", {.prefixes = 1000, .filters = 10, .rewrites = 3}},
    {"twelve-routers", {.routers = 12, .ports = 1, .prefixes = 100, .filters = 3, .rewrites = 1}},
    {"twelve-by-four", {.routers = 12, .prefixes = 100, .filters = 3, .rewrites = 1}},
    {"ipv6", {.prefixes = 200, .ipv6 = true}},
    {"ttl", {.prefixes = 1000, .ttl = true}},
    {"ttl-five-routers", {.routers = 5, .ports = 2, .filters = 2, .ttl = true}},
    {"hosts-and-copies", {.ports = 24, .prefixes = 500, .hosts = 3000, .copies = true}},
}};

bool measure_workload(const Workload& workload, std::uint64_t seed) {
  SppManager spps;
  const SyntheticNetwork network(spps, workload.shape, seed);
  const std::clock_t start = std::clock();
  ExactTeacher teacher(spps, network.target(), network.fields(), network.scope());
  const Learned learned = learn(spps, teacher);
  const double seconds = static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
  const bool right = equivalent(spps, learned.automaton, network.target());
  const LearnerCounts& counts = learned.counts;
  fmt::print("| {} | {} | {:.3f} | {} | {} | {} | {} | {} |\n", workload.name, seed, seconds,
             counts.membership_queries, counts.equivalence_queries, counts.counterexamples,
             counts.states, right ? "yes" : "NO");
  std::fflush(stdout);
  return right;
}

}  // namespace
}  // namespace nkprobe

int main(int argc, char** argv) {
  const std::vector<std::string> arguments(argv + 1, argv + argc);
  const std::uint64_t seeds = arguments.empty() ? 3 : std::stoull(arguments[0]);
  fmt::print(
      "| Target | Seed | CPU s | Membership | Equivalence | Counterexamples | States | Proved |\n"
      "|---|---|---|---|---|---|---|---|\n");
  bool right = true;
  for (const auto& workload : nkprobe::kWorkloads) {
    if (arguments.size() > 1 && arguments[1] != workload.name) continue;
    for (std::uint64_t seed = 1; seed <= seeds; ++seed) {
      right = nkprobe::measure_workload(workload, seed) && right;
    }
  }
  return right ? 0 : 1;
}
