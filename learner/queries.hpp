// Membership queries: strings as small handles, each asked once, in batches.
#pragma once

#include <cstdint>
#include <deque>
#include <limits>
#include <vector>

#include "learner/teacher.hpp"

namespace nkprobe {

using PacketId = std::uint32_t;
using WordId = std::uint32_t;  // A sequence of packets: a whole guarded string, or a suffix of one.
inline constexpr WordId kEmptyWord = 0;

// Numbers packets in the order in which they are first seen. References stay valid.
class PacketPool {
 public:
  PacketPool() : index_(0, ByContent{&packets_}, ByContent{&packets_}) {}
  PacketPool(const PacketPool&) = delete;
  PacketPool& operator=(const PacketPool&) = delete;
  ~PacketPool() = default;

  PacketId intern(const Packet& packet);
  const Packet& operator[](PacketId id) const { return packets_[id]; }
  std::size_t size() const { return packets_.size(); }

 private:
  struct ByContent {
    using is_transparent = void;
    const std::deque<Packet>* packets;
    std::size_t operator()(const Packet& packet) const { return absl::Hash<Packet>{}(packet); }
    std::size_t operator()(PacketId id) const { return (*this)((*packets)[id]); }
    bool operator()(PacketId a, PacketId b) const { return a == b; }
    bool operator()(PacketId a, const Packet& b) const { return (*packets)[a] == b; }
  };

  std::deque<Packet> packets_;
  absl::flat_hash_set<PacketId, ByContent, ByContent> index_;
};

class Queries {
 public:
  explicit Queries(Teacher& teacher) : teacher_(teacher) {}

  PacketPool& packets() { return packets_; }
  const PacketPool& packets() const { return packets_; }

  // Words share their tails, and equal words have equal handles.
  WordId prepend(PacketId head, WordId tail);
  WordId intern(const GuardedString& word);
  PacketId head(WordId word) const { return words_[word].head; }
  WordId tail(WordId word) const { return words_[word].tail; }

  // Queues a query unless it was asked before. The first answer() after that sends the whole queue.
  void want(WordId word);
  bool answer(WordId word);
  std::uint64_t asked() const { return asked_; }

 private:
  enum class Answer : std::uint8_t { kUnknown, kWanted, kNo, kYes };
  struct Word {
    PacketId head = 0;
    WordId tail = kEmptyWord;
    Answer answer = Answer::kUnknown;
  };

  void send();

  Teacher& teacher_;
  PacketPool packets_;
  std::vector<Word> words_{Word{}};
  absl::flat_hash_map<std::pair<PacketId, WordId>, WordId> index_;
  std::vector<WordId> wanted_;
  std::uint64_t asked_ = 0;
};

}  // namespace nkprobe
