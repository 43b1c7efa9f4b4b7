#include "agent/live/membership/bit_masks.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "agent/live/membership/neighbourhood.hpp"

namespace nkprobe {
namespace {

constexpr int kPortBits = 16;
constexpr int kNearBits = 8;  // Above the lowest, in which a hash shows itself.
constexpr std::size_t kFewestFreeBits = 2;
constexpr std::size_t kSettingsTried = 32;

int bits_in(Header header) { return address_bits(header) > 0 ? address_bits(header) : kPortBits; }

}  // namespace

std::vector<BitMasks::Pair> BitMasks::pairs_of(const Mask& mask,
                                               const std::vector<Packet>& packets) {
  std::vector<Packet> both;
  for (const Packet& packet : packets) {
    both.push_back(packet);
    both.push_back(flipped(space_, packet, mask.field, mask.bit).value_or(packet));
  }
  const std::vector<OutcomeId> seen = prober_.observe(both, kRoutine);
  std::vector<Pair> pairs;
  for (std::size_t i = 0; i < seen.size(); i += 2) pairs.emplace_back(seen[i], seen[i + 1]);
  return pairs;
}

// The packets in scope whose free bits are inverted as those numbers say.
std::vector<Packet> BitMasks::settings_of(const Mask& mask,
                                          const std::vector<Unsigned>& numbers) const {
  std::vector<Packet> packets;
  for (const Unsigned number : numbers) {
    Packet packet = mask.packet;
    for (std::size_t i = 0; i < mask.free.size(); ++i) {
      packet[mask.field] ^= static_cast<Value>((number >> i & 1U) << mask.free[i]);
    }
    if (space_.contains(packet)) packets.push_back(std::move(packet));
  }
  return packets;
}

std::optional<BitMasks::Mask> BitMasks::find(const Packet& packet, FieldId field) {
  Mask mask{packet, field};
  const int bits = bits_in(space_.schema().fields[field].header);
  Pair own;
  for (;; ++mask.bit) {
    if (mask.bit == bits) return std::nullopt;
    own = pairs_of(mask, {packet})[0];
    if (own.first != own.second) break;
  }
  std::vector<int> higher;
  std::vector<Packet> others;
  for (int bit = mask.bit + 1; bit < bits; ++bit) {
    if (const std::optional<Packet> other = flipped(space_, packet, field, bit)) {
      higher.push_back(bit);
      others.push_back(*other);
    }
  }
  // A linear hash ignores some bits too, but many of the rest shuffle its paths.
  int swapping = 0;
  int shuffling = 0;
  std::size_t differing = 0;
  const std::vector<Pair> pairs = pairs_of(mask, others);
  for (std::size_t i = 0; i < pairs.size(); ++i) {
    if (pairs[i] == own) {
      mask.free.push_back(higher[i]);
    } else if (pairs[i].first != pairs[i].second) {
      ++differing;
      swapping += pairs[i] == Pair{own.second, own.first} ? 1 : 0;
      shuffling += higher[i] < mask.bit + kNearBits ? 1 : 0;
    }
  }
  const bool hashed = swapping > 1 || (shuffling > 2 && differing >= mask.free.size());
  if (hashed || mask.free.size() < kFewestFreeBits) return std::nullopt;

  Random random(1, 0);
  std::vector<Unsigned> numbers(kSettingsTried);
  for (Unsigned& number : numbers) number = random.up_to((Unsigned{1} << mask.free.size()) - 1);
  const std::vector<Pair> tried = pairs_of(mask, settings_of(mask, numbers));
  const auto alike = static_cast<std::size_t>(std::ranges::count(tried, own));
  // Other rules may cover a little of the mask's range.
  if (alike * 8 < tried.size() * 7) return std::nullopt;
  return mask;
}

bool BitMasks::look_for(const Packet& packet, FieldId field) {
  std::optional<Mask> mask = find(packet, field);
  if (!mask && packet[field] > space_.domain(field).values().lowest()) {
    // The rule may be the one that ends here.
    Packet below = packet;
    below[field] = space_.domain(field).values().floor(packet[field] - 1).value();
    mask = find(below, field);
  }
  if (!mask) return false;
  if (mask->free.size() > kMostFreeBits) {
    throw Inconclusive(fmt::format(
        "the target has a rule on bit {} of {}, counting from 0 at the lowest, which matches the "
        "packet {} or its neighbour. A model of it would need about 2^{} ranges; narrow that "
        "field's scope",
        mask->bit, space_.schema().fields[field].name, space_.schema().format(mask->packet),
        mask->free.size() + 1));
  }
  std::vector<Unsigned> numbers(std::size_t{1} << mask->free.size());
  std::iota(numbers.begin(), numbers.end(), Unsigned{0});
  pairs_of(*mask, settings_of(*mask, numbers));
  found_.push_back(std::move(*mask));
  return true;
}

bool BitMasks::explains(const Packet& packet, FieldId field) const {
  return std::ranges::any_of(found_, [&](const Mask& mask) {
    Unsigned ignored = (Unsigned{2} << mask.bit) - 1;
    for (const int bit : mask.free) ignored |= Unsigned{1} << bit;
    const auto within = [&](Value value) {
      return (static_cast<Unsigned>(value ^ mask.packet[field]) & ~ignored) == 0;
    };
    Packet same = packet;
    same[field] = mask.packet[field];
    return mask.field == field && same == mask.packet &&
           (within(packet[field]) || within(packet[field] - 1));
  });
}

}  // namespace nkprobe
