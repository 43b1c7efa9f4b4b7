#include "learner/chart/descent.hpp"

#include <algorithm>
#include <utility>

namespace nkprobe {
namespace {

// The gap's ends, and the values on both sides of its most aligned cuts.
std::vector<Value> points_in(const Gap& gap, const ValueSet& values, int finer_bits) {
  int shift = 0;
  for (auto differing = static_cast<Unsigned>(gap.lo ^ gap.hi); (differing >>= 1) != 0;) ++shift;
  const Unsigned step = Unsigned{1} << std::max(0, shift - finer_bits);
  std::vector<Value> points{gap.lo};
  const auto add = [&](Value value) {
    if (value > points.back()) points.push_back(value);
  };
  const Unsigned width = distance(gap.lo, gap.hi);
  for (Unsigned offset = step - static_cast<Unsigned>(gap.lo) % step;; offset += step) {
    const Value cut = advance(gap.lo, offset);
    add(values.floor(cut - 1).value());
    add(values.ceil(cut).value());
    if (width - offset < step) break;
  }
  add(gap.hi);
  return points;
}

}  // namespace

std::optional<std::vector<Gap>> descend(const ChartScope& scope, ChartOracle& oracle,
                                        std::vector<Gap> gaps, std::size_t spare) {
  std::vector<Gap> found;
  while (!gaps.empty()) {
    const int finer_bits = gaps.size() * 32 <= spare ? 3 : 0;
    std::vector<Packet> probes;
    std::vector<std::size_t> ends;
    for (const Gap& gap : gaps) {
      const ValueSet& values = scope.values(gap.packet, gap.field);
      for (const Value point : points_in(gap, values, finer_bits)) {
        probes.emplace_back(gap.packet)[gap.field] = point;
      }
      ends.push_back(probes.size());
    }
    const ChartOracle::Answers answers = oracle.ask(probes);
    if (!answers) return std::nullopt;
    std::vector<Gap> narrower;
    for (std::size_t g = 0, i = 0; g < gaps.size(); i = ends[g++]) {
      const ValueSet& values = scope.values(gaps[g].packet, gaps[g].field);
      for (; i + 1 < ends[g]; ++i) {
        if ((*answers)[i] == (*answers)[i + 1]) continue;
        Gap part = gaps[g];
        part.lo = probes[i][part.field];
        part.hi = probes[i + 1][part.field];
        (values.ceil(part.lo + 1) == part.hi ? found : narrower).push_back(std::move(part));
        break;
      }
    }
    gaps = std::move(narrower);
  }
  return found;
}

}  // namespace nkprobe
