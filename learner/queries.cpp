#include "learner/queries.hpp"

#include <algorithm>
#include <stdexcept>

namespace nkprobe {

PacketId PacketPool::intern(const Packet& packet) {
  return *index_.lazy_emplace(packet, [&](const auto& construct) {
    packets_.push_back(packet);
    construct(static_cast<PacketId>(packets_.size() - 1));
  });
}

WordId Queries::prepend(PacketId head, WordId tail) {
  const auto [at, added] = index_.try_emplace({head, tail}, static_cast<WordId>(words_.size()));
  if (added) words_.push_back({head, tail, Answer::kUnknown});
  return at->second;
}

WordId Queries::intern(const GuardedString& word) {
  WordId id = kEmptyWord;
  for (auto packet = word.rbegin(); packet != word.rend(); ++packet) {
    id = prepend(packets_.intern(*packet), id);
  }
  return id;
}

void Queries::want(WordId word) {
  if (words_[word].answer != Answer::kUnknown) return;
  words_[word].answer = Answer::kWanted;
  wanted_.push_back(word);
}

bool Queries::answer(WordId word) {
  want(word);
  if (words_[word].answer == Answer::kWanted) send();
  return words_[word].answer == Answer::kYes;
}

void Queries::send() {
  // These bound the memory of the strings that are spelled out.
  constexpr std::size_t kMostStrings = 16384;
  constexpr std::size_t kMostPackets = 400'000;
  std::vector<GuardedString> batch;
  GuardedString spelling;
  for (std::size_t begin = 0; begin < wanted_.size(); begin += batch.size()) {
    batch.clear();
    for (std::size_t packets = 0; packets < kMostPackets && batch.size() < kMostStrings &&
                                  begin + batch.size() < wanted_.size();) {
      spelling.clear();
      for (WordId rest = wanted_[begin + batch.size()]; rest != kEmptyWord; rest = tail(rest)) {
        spelling.push_back(packets_[head(rest)]);
      }
      packets += batch.emplace_back(spelling).size();
    }
    const std::vector<bool> answers = teacher_.membership(batch);
    if (answers.size() != batch.size()) {
      throw std::logic_error("the teacher must give one answer for each membership query");
    }
    for (std::size_t i = 0; i < batch.size(); ++i) {
      words_[wanted_[begin + i]].answer = answers[i] ? Answer::kYes : Answer::kNo;
    }
    asked_ += batch.size();
  }
  wanted_.clear();
}

}  // namespace nkprobe
