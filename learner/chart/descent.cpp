#include "learner/chart/descent.hpp"

#include <algorithm>
#include <utility>

namespace nkprobe {
namespace {

constexpr int kMostFinerBits = 8;

struct Descent {
  Gap gap;
  ChartOracle::Ends ends;
};

// The values inside the gap that lie on either side of its most aligned cuts.
std::vector<Value> points_in(const Gap& gap, const ValueSet& values, int finer_bits) {
  int shift = 0;
  for (auto differing = static_cast<Unsigned>(gap.lo ^ gap.hi); (differing >>= 1) != 0;) ++shift;
  const Unsigned step = Unsigned{1} << std::max(0, shift - finer_bits);
  std::vector<Value> points;
  const auto add = [&](Value value) {
    if (value > (points.empty() ? gap.lo : points.back()) && value < gap.hi)
      points.push_back(value);
  };
  const Unsigned width = distance(gap.lo, gap.hi);
  for (Unsigned offset = step - static_cast<Unsigned>(gap.lo) % step;; offset += step) {
    const Value cut = advance(gap.lo, offset);
    add(values.floor(cut - 1).value());
    add(values.ceil(cut).value());
    if (width - offset < step) break;
  }
  return points;
}

std::optional<std::vector<Descent>> with_ends(ChartOracle& oracle, std::vector<Gap> gaps) {
  std::vector<Packet> probes;
  for (const Gap& gap : gaps) {
    for (const Value value : {gap.lo, gap.hi}) probes.emplace_back(gap.packet)[gap.field] = value;
  }
  const ChartOracle::Answers answers = oracle.ask(probes);
  if (!answers) return std::nullopt;
  std::vector<Descent> descents;
  descents.reserve(gaps.size());
  for (std::size_t i = 0; i < gaps.size(); ++i) {
    descents.push_back({std::move(gaps[i]), {(*answers)[2 * i], (*answers)[2 * i + 1]}});
  }
  return descents;
}

// The parts of a gap in which the label changes, given the packets inside it and their labels.
std::vector<Descent> changes_in(Descent rest, std::span<const Packet> probes,
                                std::span<const Label> labels, std::size_t most) {
  std::vector<Descent> parts;
  for (std::size_t i = 0; i < probes.size() && parts.size() < most; ++i) {
    const Value point = probes[i][rest.gap.field];
    if (labels[i] != rest.ends.first) {
      parts.push_back({rest.gap, {rest.ends.first, labels[i]}});
      parts.back().gap.hi = point;
    }
    rest.gap.lo = point;
    rest.ends.first = labels[i];
  }
  if (parts.size() < most && rest.ends.first != rest.ends.second) parts.push_back(std::move(rest));
  return parts;
}

}  // namespace

std::optional<std::vector<Gap>> descend(const ChartScope& scope, ChartOracle& oracle,
                                        std::vector<Gap> gaps) {
  std::optional<std::vector<Descent>> started = with_ends(oracle, std::move(gaps));
  if (!started) return std::nullopt;
  std::vector<Descent> open = std::move(*started);
  std::vector<Gap> found;
  while (!open.empty()) {
    const std::size_t spare_each = oracle.spare() / open.size();
    int finer_bits = 0;
    while (finer_bits < kMostFinerBits && (std::size_t{4} << finer_bits) <= spare_each)
      ++finer_bits;
    std::vector<Packet> probes;
    std::vector<ChartOracle::Ends> ends;
    std::vector<std::size_t> firsts{0};
    for (const Descent& descent : open) {
      const Gap& gap = descent.gap;
      for (const Value point : points_in(gap, scope.values(gap.packet, gap.field), finer_bits)) {
        probes.emplace_back(gap.packet)[gap.field] = point;
      }
      ends.resize(probes.size(), descent.ends);
      firsts.push_back(probes.size());
    }
    const ChartOracle::Answers answers = oracle.guide(probes, ends);
    if (!answers) return std::nullopt;
    std::vector<Descent> narrower;
    for (std::size_t g = 0; g < open.size(); ++g) {
      const std::size_t count = firsts[g + 1] - firsts[g];
      for (Descent& part :
           changes_in(open[g], std::span(probes).subspan(firsts[g], count),
                      std::span(*answers).subspan(firsts[g], count), 1 + spare_each / 32)) {
        const Gap& gap = part.gap;
        if (scope.values(gap.packet, gap.field).ceil(gap.lo + 1) == gap.hi) {
          found.push_back(gap);
        } else {
          narrower.push_back(std::move(part));
        }
      }
    }
    open = std::move(narrower);
  }
  return found;
}

}  // namespace nkprobe
