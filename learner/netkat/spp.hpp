// Symbolic packet programs: canonical decision diagrams for relations between packets.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <cstdint>
#include <deque>
#include <functional>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "learner/netkat/packet.hpp"

namespace nkprobe {

// A handle, valid only with the manager that made it. Equal relations have equal handles.
// A *test* is an SPP that never changes a packet, and stands for a set of packets.
enum class Spp : std::uint32_t {};
inline constexpr Spp kDrop{0};
inline constexpr Spp kSkip{1};

struct Assignment {
  Value value = 0;
  Spp child = kDrop;
  bool operator==(const Assignment&) const = default;
};

// What a node does with the input values from `lo` up to the next run's `lo`: it keeps the value
// and goes on with `keep`, and also sets each assigned value and goes on with that child.
struct Run {
  Value lo = kMinValue;
  Spp keep = kDrop;
  std::vector<Assignment> assignments;
  bool operator==(const Run&) const = default;
};

// The values of runs[index].
inline Range span_of(std::span<const Run> runs, std::size_t index) {
  return {runs[index].lo, index + 1 < runs.size() ? runs[index + 1].lo - 1 : kMaxValue};
}

// Owns and interns nodes, and memoises operations. A binary operation costs at most the product of
// its operands' sizes. Not thread-safe.
//
// In a stored node the first run starts at kMinValue, neighbours differ, assignments are sorted,
// none has the child kDrop or a value inside its own run, and children test only later fields.
class SppManager {
 public:
  static constexpr FieldId kNoField = std::numeric_limits<FieldId>::max();

  SppManager();
  SppManager(const SppManager&) = delete;
  SppManager& operator=(const SppManager&) = delete;
  ~SppManager() = default;

  // The node for runs that are sorted by `lo` and whose children test only later fields. Values
  // below the first run are dropped. Assignments may be in any order, repeat or lie in their run.
  Spp make(FieldId field, std::vector<Run> runs);

  Spp test(FieldId field, const ValueSet& values);
  Spp test(FieldId field, Value value) { return test(field, ValueSet::of(value)); }
  Spp test(const Packet& packet);
  Spp assign(FieldId field, Value value);

  Spp unite(Spp a, Spp b) { return combine(Op::kUnion, a, b); }
  Spp unite(std::vector<Spp> terms);  // Pairwise, so a long sum costs n log n.
  Spp intersect(Spp a, Spp b) { return combine(Op::kIntersection, a, b); }
  Spp subtract(Spp a, Spp b) { return combine(Op::kDifference, a, b); }
  Spp exclusive_or(Spp a, Spp b) { return combine(Op::kXor, a, b); }
  Spp negate(Spp test) { return subtract(kSkip, test); }
  Spp sequence(Spp a, Spp b);
  Spp star(Spp a);

  Spp backward(Spp a);                  // The test for inputs that have an output.
  Spp forward(Spp a);                   // The test for outputs that have an input.
  Spp exists(FieldId field, Spp test);  // The test holds for some value of the field.

  FieldId field(Spp a) const { return node(a).field; }  // kNoField for kDrop and kSkip.
  // Empty for kDrop and kSkip. The span stays valid until the node is collected.
  std::span<const Run> runs(Spp a) const { return node(a).runs; }
  const Run& run_at(Spp a, Value value) const;
  bool is_test(Spp a) const { return node(a).is_test; }

  bool contains(Spp a, const Packet& in, const Packet& out) const;
  bool holds(Spp test, const Packet& packet) const { return contains(test, packet, packet); }
  // Appends every output for this input, each once.
  void apply(Spp a, const Packet& in, std::vector<Packet>& outputs) const;
  // The first (input, output) pair in the order of fields and values; none for kDrop.
  std::optional<std::pair<Packet, Packet>> least_pair(Spp a, std::size_t field_count) const;

  // Nodes made after new_generation() can be reclaimed by collect(), which frees those of them that
  // `keep` does not reach and forgets all memoised results. Older handles are never affected.
  enum class Generation : std::uint32_t {};
  Generation new_generation() { return Generation{++generation_}; }
  void collect(Generation since, std::span<const Spp> keep);
  std::size_t live_nodes() const { return nodes_.size() - free_.size(); }
  std::size_t live_runs() const { return live_runs_; }  // The better measure of memory.

  // While it exists, `refuse` is called for each node made with more than `most` runs live, and
  // should throw. So it also stops a single operation that is too large.
  class Limit {
   public:
    Limit(SppManager& spps, std::size_t most, std::function<void()> refuse)
        : spps_(spps),
          most_(most),
          refuse_(std::move(refuse)),
          outer_(std::exchange(spps.limit_, this)) {}
    Limit(const Limit&) = delete;
    Limit& operator=(const Limit&) = delete;
    ~Limit() { spps_.limit_ = outer_; }

   private:
    friend class SppManager;
    SppManager& spps_;
    std::size_t most_;
    std::function<void()> refuse_;
    const Limit* outer_;
  };

 private:
  enum class Op : std::uint8_t {
    kUnion,
    kIntersection,
    kDifference,
    kXor,
    kSequence,
    kBackward,
    kForward,
    kExists
  };
  struct Node {
    FieldId field = kNoField;
    std::uint32_t generation = 0;
    bool is_test = true;
    std::size_t hash = 0;
    std::vector<Run> runs;
  };
  struct ByContent {  // Hashes and compares handles by the nodes that they name.
    const SppManager* owner;
    std::size_t operator()(Spp a) const { return owner->node(a).hash; }
    bool operator()(Spp a, Spp b) const {
      return owner->field(a) == owner->field(b) && owner->node(a).runs == owner->node(b).runs;
    }
  };

  const Node& node(Spp a) const { return nodes_[static_cast<std::size_t>(a)]; }
  Spp intern(FieldId field, std::vector<Run> runs);
  void tidy(std::vector<Assignment>& assignments);
  static std::optional<Spp> shortcut(Op op, Spp a, Spp b);
  Spp combine(Op op, Spp a, Spp b);
  Run combine(Op op, const Run& a, const Run& b);
  Spp sequence_nodes(Spp a, Spp b);
  template <typename Compute>
  Spp memoised(Op op, Spp a, Spp b, Compute compute);

  std::deque<Node> nodes_;
  std::vector<Spp> free_;
  absl::flat_hash_set<Spp, ByContent, ByContent> interned_;
  std::vector<absl::flat_hash_map<std::pair<Spp, Spp>, Spp>> memos_;  // One for each Op.
  std::uint32_t generation_ = 0;
  std::size_t live_runs_ = 0;
  const Limit* limit_ = nullptr;
};

}  // namespace nkprobe
