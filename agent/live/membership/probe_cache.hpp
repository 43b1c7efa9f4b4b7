// Every probe and what became of it, in memory.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "agent/config/space.hpp"
#include "agent/model/outcome.hpp"

namespace nkprobe {

struct Observation {
  OutcomeId outcome = kSilence;
  std::uint16_t trials = 0;  // 0 while the packet has no answer.
  bool relied_on = false;    // Something was built on it in this run. Not stored.
  bool doubted = false;      // A late sighting arrived. Not stored.
};

// A packet costs the bytes that its varied fields need, and about 16 more.
class ProbeCache {
 public:
  using Index = std::uint32_t;

  explicit ProbeCache(const Space& space);
  ProbeCache(const ProbeCache&) = delete;
  ProbeCache& operator=(const ProbeCache&) = delete;
  ~ProbeCache() = default;

  // The packet's place, which is made if it is new. Throws UserError for a packet outside the
  // space; every probe passes through here before it is sent.
  Index place(Packet packet);
  Packet packet(Index index) const;
  Observation& operator[](Index index) { return records_[index]; }
  const Observation& operator[](Index index) const { return records_[index]; }
  void answer(Index index, OutcomeId outcome, std::size_t trials);

  std::size_t places() const { return records_.size(); }
  std::size_t answered() const { return answered_; }

  // The answers given since the last call, as fixed-size records.
  std::string take_unsaved();
  // Adds such records. False if they are malformed, or name an outcome beyond `outcome_count`.
  bool restore(std::string_view bytes, std::size_t outcome_count);

 private:
  struct Column {
    FieldId field;
    Value lowest;
    std::size_t bytes;
  };
  struct ByKey {
    const ProbeCache* owner;
    std::size_t operator()(Index a) const { return absl::HashOf(owner->key(a)); }
    bool operator()(Index a, Index b) const { return owner->key(a) == owner->key(b); }
  };

  std::string_view key(Index index) const { return {keys_.data() + index * width_, width_}; }
  Packet decode(std::string_view key) const;

  const Space& space_;
  Packet base_;
  std::vector<Column> columns_;
  std::size_t width_ = 0;
  std::string keys_;
  std::vector<Observation> records_;
  absl::flat_hash_set<Index, ByKey, ByKey> index_;
  std::size_t answered_ = 0;
  std::string unsaved_;
};

}  // namespace nkprobe
