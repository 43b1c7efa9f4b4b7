#include "learner/witnesses.hpp"

#include <algorithm>

namespace nkprobe {
namespace {

// A count-down has a run for every value. These many show where it starts and what it does.
constexpr std::size_t kCounterRuns = 3;

class EdgeWalk {
 public:
  EdgeWalk(const SppManager& spps, std::span<const Field> fields,
           const std::function<bool(const Packet&)>& visit)
      : spps_(spps), fields_(fields), visit_(visit), input_(fields.size(), 0) {}

  bool enter(Spp a) {
    if (a == kDrop) return true;
    if (a == kSkip || !explored_.insert(a).second) return visit_lowest(a);
    const FieldId f = spps_.field(a);
    const auto runs = spps_.runs(a);
    std::size_t budget = fields_[f].counter ? kCounterRuns : runs.size();
    for (std::size_t i = 0; i < runs.size() && budget > 0; ++i) {
      if (runs[i].keep == kDrop && runs[i].assignments.empty()) continue;
      --budget;
      input_[f] = span_of(runs, i).representative();
      if (!enter(runs[i].keep)) return false;
      for (const Assignment& assignment : runs[i].assignments) {
        if (!enter(assignment.child)) return false;
      }
    }
    input_[f] = 0;
    return true;
  }

 private:
  bool visit_lowest(Spp a) {
    Packet packet = input_;
    const auto lowest = spps_.least_pair(a, packet.size());
    for (FieldId f = spps_.field(a); lowest && f < packet.size(); ++f) packet[f] = lowest->first[f];
    return visit_(packet);
  }

  const SppManager& spps_;
  std::span<const Field> fields_;
  const std::function<bool(const Packet&)>& visit_;
  Packet input_;
  absl::flat_hash_set<Spp> explored_;
};

class InputSearch {
 public:
  InputSearch(const SppManager& spps, const Packet& output)
      : spps_(spps), output_(output), input_(output) {}

  const Packet& input() const { return input_; }

  bool enter(Spp a) {
    if (a == kDrop || a == kSkip) return a == kSkip;
    if (!tried_.insert(a).second) return false;
    const FieldId f = spps_.field(a);
    const auto runs = spps_.runs(a);
    if (spps_.is_test(a)) return enter(spps_.run_at(a, output_[f]).keep);
    for (std::size_t i = 0; i < runs.size(); ++i) {
      const Range span = span_of(runs, i);
      if (span.contains(output_[f]) && enter(runs[i].keep)) return true;
      for (const Assignment& assignment : runs[i].assignments) {
        if (assignment.value != output_[f] || !enter(assignment.child)) continue;
        input_[f] = span.representative();
        return true;
      }
    }
    return false;
  }

 private:
  const SppManager& spps_;
  const Packet& output_;
  Packet input_;
  absl::flat_hash_set<Spp> tried_;
};

}  // namespace

void for_each_edge_input(const SppManager& spps, Spp a, std::span<const Field> fields,
                         const std::function<bool(const Packet&)>& visit) {
  EdgeWalk(spps, fields, visit).enter(a);
}

std::optional<Packet> input_for(const SppManager& spps, Spp a, const Packet& output) {
  InputSearch search(spps, output);
  if (!search.enter(a)) return std::nullopt;
  return search.input();
}

}  // namespace nkprobe
