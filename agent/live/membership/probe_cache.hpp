// Every probe and what became of it, in memory.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "agent/config/space.hpp"
#include "agent/model/outcome.hpp"

namespace nkprobe {

struct Observation {
  OutcomeId outcome = kSilence;
  std::uint16_t trials = 0;       // 0 while the packet has no answer.
  Reply withheld = Reply::kNone;  // A limited reply that came, which `outcome` leaves out.
  bool vouched : 1 = false;       // No reply came at a time when one would have.
  bool dated : 1 = false;      // From a version 1 store, and to be asked again before it is used.
  bool relied_on : 1 = false;  // Something was built on it in this run. Not stored.
  bool doubted : 1 = false;    // A late sighting arrived. Not stored.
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
  // Null if the packet has no answer, or is outside the space.
  const Observation* find(Packet packet) const;
  Packet packet(Index index) const;
  Observation& operator[](Index index) { return records_[index]; }
  const Observation& operator[](Index index) const { return records_[index]; }
  // Saves the rest of the observation too. With no trials, the packet has no answer again.
  void answer(Index index, OutcomeId outcome, std::size_t trials);

  const Space& space() const { return space_; }
  std::size_t places() const { return records_.size(); }
  std::size_t answered() const { return answered_; }

  // The answers given since the last call, as fixed-size records that hold each outcome's `number`.
  std::string take_unsaved(const std::function<std::uint32_t(OutcomeId)>& number);
  // Adds such records. False if they are malformed, or name an outcome beyond `outcome_count`.
  bool restore(std::string_view bytes, std::size_t outcome_count);

 private:
  struct Column {
    FieldId field;
    Value lowest;
    std::size_t bytes;
  };
  struct ByKey {
    using is_transparent = void;
    const ProbeCache* owner;
    std::string_view key(Index index) const { return owner->key(index); }
    static std::string_view key(std::string_view bytes) { return bytes; }
    std::size_t operator()(const auto& a) const { return absl::HashOf(key(a)); }
    bool operator()(const auto& a, const auto& b) const { return key(a) == key(b); }
  };

  std::string_view key(Index index) const { return {keys_.data() + index * width_, width_}; }
  void encode(Packet packet, std::string& to) const;
  Packet decode(std::string_view key) const;

  const Space& space_;
  Packet base_;
  std::vector<Column> columns_;
  std::size_t width_ = 0;
  std::string keys_;
  std::vector<Observation> records_;
  absl::flat_hash_set<Index, ByKey, ByKey> index_;
  std::size_t answered_ = 0;
  std::vector<Index> unsaved_;
};

}  // namespace nkprobe
