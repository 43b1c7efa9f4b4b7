// From packets that the diagram gets wrong to marks that mend it.
#include <algorithm>
#include <set>
#include <stdexcept>
#include <tuple>
#include <utility>

#include "learner/chart/chart.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kFewestSuspects = 4;
constexpr std::size_t kMostSuspects = 32768;

}  // namespace

void Chart::test(std::span<const Packet> packets) {
  for (const Packet& packet : packets) {
    if (!scope().contains(packet)) throw std::invalid_argument("a packet is outside the scope");
  }
  if (std::exchange(halted_, true)) return;  // It stays so if the oracle throws.
  std::vector<Packet> suspects(packets.begin(), packets.end());
  halted_ = !((version_ > 0 || start()) && keep_suspects(suspects) && mend(std::move(suspects)));
}

bool Chart::keep_suspects(std::vector<Packet>& packets) {
  std::vector<Label> predicted;
  predicted.reserve(packets.size());
  for (const Packet& packet : packets) predicted.push_back(diagram_.predict(packet));
  const ChartOracle::Answers seen = oracle_.glance(packets, predicted);
  if (!seen) return false;
  std::size_t kept = 0;
  for (std::size_t i = 0; i < packets.size(); ++i) {
    if ((*seen)[i] != predicted[i]) std::swap(packets[kept++], packets[i]);
  }
  packets.resize(kept);
  return true;
}

// Thousands of suspects can share one fault, so they are taken a few at a time, and more only while
// they keep showing different ones.
bool Chart::mend(std::vector<Packet> suspects) {
  const std::size_t fewest = kFewestSuspects + oracle_.spare() / 4;
  for (std::size_t count = fewest; !suspects.empty();) {
    const std::size_t stride = (suspects.size() + count - 1) / count;
    std::vector<Packet> chosen;
    std::vector<Packet> rest;
    for (std::size_t i = 0; i < suspects.size(); ++i) {
      (i % stride == 0 ? chosen : rest).push_back(std::move(suspects[i]));
    }
    const std::optional<std::size_t> worthwhile = refine(chosen);
    if (!worthwhile) return false;
    faults_ += *worthwhile;
    count = 2 * *worthwhile >= chosen.size() ? 4 * count : std::max(count / 2, fewest);
    count = std::min(count, kMostSuspects);

    suspects = std::move(rest);
    if (!keep_suspects(suspects)) return false;
    const ChartOracle::Answers real = oracle_.ask(chosen);
    if (!real) return false;
    for (std::size_t i = 0; i < chosen.size(); ++i) {
      if ((*real)[i] != diagram_.predict(chosen[i])) suspects.push_back(chosen[i]);
    }
  }
  return true;
}

// Gives how many of the suspects were worth asking: those that the diagram did not get wrong after
// all, and one for each distinct fault.
std::optional<std::size_t> Chart::refine(std::span<const Packet> suspects) {
  const ChartOracle::Answers real = oracle_.ask(suspects);
  if (!real) return std::nullopt;
  // As in Rivest and Schapire: put each node's access in place of the packet's own head. At some
  // level the label flips, and there the packet's value is not what the diagram takes it for.
  const std::vector<FieldId>& fields = scope().levels();
  const std::size_t levels = fields.size();
  std::vector<Packet> probes;
  std::vector<NodeId> path;
  std::size_t worthwhile = 0;
  for (std::size_t i = 0; i < suspects.size(); ++i) {
    if ((*real)[i] == diagram_.predict(suspects[i])) {
      ++worthwhile;
      continue;
    }
    auto id = static_cast<NodeId>(scope().entry_of(suspects[i]));
    for (std::size_t level = 0; level <= levels; ++level) {
      path.push_back(id);
      probes.push_back(scope().splice(nodes_[id].access, level, suspects[i]));
      if (level < levels) id = diagram_.nodes[id].child(suspects[i][fields[level]]);
    }
  }
  if (probes.empty()) return worthwhile;

  const ChartOracle::Answers asked = oracle_.ask(probes);
  if (!asked) return std::nullopt;
  const std::vector<Label>& answers = *asked;
  std::set<std::tuple<NodeId, Label, Value>> faults;
  claims_.clear();
  for (std::size_t first = 0; first < probes.size(); first += levels + 1) {
    std::size_t at = first + levels;
    while (at > first && answers[at - 1] == answers[at]) --at;
    if (at == first) return std::nullopt;  // Only an answer that has changed can cause this.
    const NodeId id = path[at - 1];
    const std::size_t level = nodes_[id].level;
    const Value value = probes[first][fields[level]];
    const auto known = boundaries_[level].upper_bound(value);
    const Value stretch = known == boundaries_[level].end() ? kMaxValue : *known;
    if (!faults.emplace(id, answers[at - 1], stretch).second) continue;
    claims_.push_back({path[at], probes[first], answers[at]});
    add_mark({id, value}, claims_.size() - 1);
  }
  if (!close()) return std::nullopt;
  return worthwhile + faults.size();
}

}  // namespace nkprobe
