#include "agent/live/membership/probe_cache.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kOutcomeBytes = 3;
// A byte of flags follows the outcome. In version 1 it was the outcome's top byte, and so is 0.
constexpr unsigned kReplyFlags = 3;
constexpr unsigned kVouchedFlag = 4;
constexpr unsigned kCurrentFlag = 8;
constexpr std::size_t kTrialsBytes = 2;

void put_little_endian(std::string& to, Unsigned number, std::size_t bytes) {
  for (; bytes > 0; --bytes, number >>= 8) to.push_back(static_cast<char>(number & 0xff));
}

Unsigned take_little_endian(std::string_view& from, std::size_t bytes) {
  Unsigned number = 0;
  for (std::size_t i = bytes; i-- > 0;) number = number << 8 | static_cast<unsigned char>(from[i]);
  from.remove_prefix(bytes);
  return number;
}

}  // namespace

ProbeCache::ProbeCache(const Space& space)
    : space_(space), base_(space.at(0, 0)), index_(0, ByKey{this}, ByKey{this}) {
  for (FieldId field = 0; field < base_.size(); ++field) {
    const ValueSet& values = space.domain(field).values();
    std::size_t bytes = 0;
    for (Unsigned span = distance(values.lowest(), values.highest()); span > 0; span >>= 8) ++bytes;
    if (bytes > 0) columns_.push_back({field, values.lowest(), bytes});
    width_ += bytes;
  }
}

ProbeCache::Index ProbeCache::place(Packet packet) {
  if (!space_.contains(packet)) {
    throw UserError("the packet " + space_.schema().format(packet) +
                    " is outside the config's scope, so it is not sent");
  }
  encode(std::move(packet), keys_);
  const auto [at, added] = index_.insert(static_cast<Index>(records_.size()));
  if (added) {
    records_.emplace_back();
  } else {
    keys_.resize(keys_.size() - width_);
  }
  return *at;
}

const Observation* ProbeCache::find(Packet packet) const {
  if (!space_.contains(packet)) return nullptr;
  std::string bytes;
  encode(std::move(packet), bytes);
  const auto at = index_.find(std::string_view(bytes));
  return at == index_.end() || records_[*at].trials == 0 ? nullptr : &records_[*at];
}

void ProbeCache::encode(Packet packet, std::string& to) const {
  space_.normalise(packet);
  for (const Column& column : columns_) {
    put_little_endian(to, distance(column.lowest, packet[column.field]), column.bytes);
  }
}

Packet ProbeCache::decode(std::string_view key) const {
  Packet packet = base_;
  for (const Column& column : columns_) {
    packet[column.field] = advance(column.lowest, take_little_endian(key, column.bytes));
  }
  return packet;
}

Packet ProbeCache::packet(Index index) const { return decode(key(index)); }

void ProbeCache::answer(Index index, OutcomeId outcome, std::size_t trials) {
  Observation& record = records_[index];
  if (record.trials == 0) ++answered_;
  if (trials == 0) --answered_;
  record.outcome = outcome;
  record.trials = static_cast<std::uint16_t>(
      std::min<std::size_t>(trials, std::numeric_limits<std::uint16_t>::max()));
  unsaved_.push_back(index);
}

std::string ProbeCache::take_unsaved(const std::function<std::uint32_t(OutcomeId)>& number) {
  std::string bytes;
  for (const Index index : std::exchange(unsaved_, {})) {
    const Observation& record = records_[index];
    const std::uint32_t outcome = number(record.outcome);
    if (outcome >> (8 * kOutcomeBytes) != 0) {
      throw Inconclusive("the target treats packets in millions of ways; narrow the scope");
    }
    bytes += key(index);
    put_little_endian(bytes, outcome, kOutcomeBytes);
    put_little_endian(bytes,
                      static_cast<unsigned>(record.withheld) | (record.vouched ? kVouchedFlag : 0) |
                          (record.dated ? 0 : kCurrentFlag),
                      1);
    put_little_endian(bytes, record.trials, kTrialsBytes);
  }
  return bytes;
}

bool ProbeCache::restore(std::string_view bytes, std::size_t outcome_count) {
  if (bytes.size() % (width_ + kOutcomeBytes + 1 + kTrialsBytes) != 0) return false;
  while (!bytes.empty()) {
    const Packet packet = decode(bytes);
    bytes.remove_prefix(width_);
    const Unsigned outcome = take_little_endian(bytes, kOutcomeBytes);
    const auto flags = static_cast<unsigned>(take_little_endian(bytes, 1));
    const auto trials = static_cast<std::size_t>(take_little_endian(bytes, kTrialsBytes));
    if (outcome >= outcome_count || flags >= 2 * kCurrentFlag || !space_.contains(packet)) {
      return false;
    }
    const Index index = place(packet);
    answer(index, static_cast<OutcomeId>(outcome), trials);
    records_[index].withheld = static_cast<Reply>(flags & kReplyFlags);
    records_[index].vouched = (flags & kVouchedFlag) != 0;
    records_[index].dated = (flags & kCurrentFlag) == 0;
  }
  unsaved_.clear();
  return true;
}

}  // namespace nkprobe
