// The experiments that tell a policer from loss, and find its rate and its packets.
#include <algorithm>
#include <cstdint>

#include "agent/live/membership/policers.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kSmallestBurst = 32;
constexpr double kRefillTime = 1.1;  // For a policer of one packet a second.
constexpr double kMeasuringTime = 4;
constexpr std::size_t kPassesToMeasure = 100;
constexpr std::size_t kMostMeasuringRounds = 400;
constexpr double kSlowRate = 10;  // Below it, each further experiment takes long.
constexpr double kFewValues = 16;
constexpr int kSubnetBits = 8;
constexpr int kDraws = 6;

// Controls like the packet would use up what the policer allows, and spoil the count.
bool may_share_a_policer(const Space& space, const Packet& a, const Packet& b) {
  return a == b || std::ranges::any_of(space.varied(), [&](FieldId field) {
           const Header header = space.schema().fields[field].header;
           if (header == Header::kL4Dport) return a[field] == b[field];
           return has_prefixes(header) && a[field] >> kSubnetBits == b[field] >> kSubnetBits;
         });
}

class PolicerSearch {
 public:
  PolicerSearch(Wire& wire, const OutcomeTable& outcomes, const Space& space, const Timer& timer,
                Packet packet, BurstLimits limits)
      : wire_(wire),
        outcomes_(outcomes),
        space_(space),
        timer_(timer),
        packet_(std::move(packet)),
        limits_(limits) {}

  PolicerFinding run() {
    wire_.avoid_as_controls([&space = space_, own = packet_](const Packet& packet) {
      return may_share_a_policer(space, own, packet);
    });
    if (!overrun(limits_.at_first)) return {};
    timer_.wait(kRefillTime);
    const std::optional<Burst> rested = overrun(limits_.once_overrun);
    if (!rested || rested->passed == 0) return {.never_passes = rested.has_value()};
    policer_.depth = std::max<std::size_t>(rested->passed_at_once, 1);
    const double loss = measure_rate();
    if (loss < 0.5 || policer_.rate == 0 || loss_when_slow() > loss / 3) return {};
    policer_.box = Box::of(space_);
    for (FieldId field = 0; field < packet_.size(); ++field) {
      policer_.box.values[field] = extent(field);
    }
    return {policer_};
  }

 private:
  enum class Verdict : std::uint8_t { kPoliced, kFree, kDropped };
  struct Burst {
    std::size_t passed = 0;
    std::size_t passed_at_once = 0;  // Before the first loss.
    double late_loss = 0;            // In the later half.
  };

  Burst burst(const Packet& packet, std::size_t size) {
    const std::vector<OutcomeId> trials = wire_.send(std::vector(size, packet));
    Burst result;
    for (std::size_t i = 0; i < size; ++i) {
      if (passes(outcomes_[trials[i]])) {
        if (result.passed++ == i) result.passed_at_once = i + 1;
      } else if (2 * i >= size) {
        result.late_loss += 2 / static_cast<double>(size);
      }
    }
    return result;
  }

  // Sends ever larger bursts, until one loses most of its end. Loss thins a burst evenly instead.
  std::optional<Burst> overrun(std::size_t largest) {
    std::size_t earlier = 0;
    for (size_ = kSmallestBurst; size_ <= std::max(largest, kSmallestBurst); size_ *= 4) {
      Burst result = burst(packet_, size_);
      const bool thinned = 2 * result.passed_at_once < size_;
      result.passed += earlier;
      earlier = result.passed_at_once += earlier;
      if (result.late_loss >= 0.5) return result;
      if (thinned && result.late_loss < 0.25) break;
    }
    return std::nullopt;
  }

  // Keeps the policer empty, and counts what it lets through. Returns the share that it lost.
  double measure_rate() {
    double gap = 0.01;
    std::size_t size = size_;
    double seconds = 0;
    double sent = 0;
    std::size_t passed = 0;
    const double start = timer_.now();
    double last = start;
    for (std::size_t round = 0; round < kMostMeasuringRounds; ++round) {
      if (passed >= kPassesToMeasure || last - start > kMeasuringTime) break;
      timer_.wait(gap);
      const std::size_t count = burst(packet_, size).passed;
      const double now = timer_.now();
      // A policer that fills up in a gap, or while we stall, throws tokens away unseen.
      const bool filled = count >= std::max<std::size_t>(policer_.depth, 2) && gap > 0;
      if (count < size && !filled) {
        seconds += now - last;
        sent += static_cast<double>(size);
        passed += count;
      }
      if (filled && now - last < 3 * gap + 0.005) gap = gap > 0.001 ? gap / 2 : 0;
      size = std::min(3 * count + 3, std::max(size_, limits_.once_overrun));
      last = now;
    }
    policer_.rate = passed > 0 ? static_cast<double>(passed) / seconds : 0;
    return passed > 0 ? 1 - static_cast<double>(passed) / sent : 0;
  }

  double loss_when_slow() {
    const int trials = policer_.rate < kSlowRate ? 4 : 24;
    int lost = 0;
    for (int i = 0; i < trials; ++i) {
      timer_.wait(2 / policer_.rate);
      lost += burst(packet_, 1).passed == 0 ? 1 : 0;
    }
    return static_cast<double>(lost) / trials;
  }

  Verdict judge(FieldId field, Value value) {
    Packet packet = packet_;
    packet[field] = value;
    if (value == packet_[field] || !space_.contains(packet)) return Verdict::kPoliced;
    space_.normalise(packet);
    timer_.wait(2 / policer_.rate);
    const Burst result = burst(packet, size_);
    if (result.passed == 0) return Verdict::kDropped;
    return result.late_loss >= 0.4 ? Verdict::kPoliced : Verdict::kFree;
  }

  // A set that is too large only costs time, and one that is too small is found out again.
  ValueSet extent(FieldId field) {
    const Domain& domain = space_.domain(field);
    if (domain.size() <= kFewValues) {
      ValueSet values;
      for (Unsigned i = 0; i <= domain.last(); ++i) {
        if (judge(field, domain.at(i)) != Verdict::kPoliced) continue;
        values = values | ValueSet::of(domain.at(i));
      }
      return values;
    }
    Random random(1, field);
    int policed = 0;
    int free = 0;
    for (int i = 0; i < kDraws && free == 0; ++i) {
      const Verdict verdict = judge(field, domain.draw(random));
      policed += verdict == Verdict::kPoliced ? 1 : 0;
      free += verdict == Verdict::kFree ? 1 : 0;
    }
    if (policed > 0 && free == 0) return domain.values();
    return domain.values() & ValueSet(Range{edge(field, false), edge(field, true)});
  }

  // The furthest policed value in one direction, by steps that double and then halve.
  Value edge(FieldId field, bool upwards) {
    const ValueSet& values = space_.domain(field).values();
    Value reached = packet_[field];
    bool growing = true;
    for (Unsigned step = 1; step > 0; step = growing ? 2 * step : step / 2) {
      const Unsigned room =
          upwards ? distance(reached, values.highest()) : distance(values.lowest(), reached);
      if (room == 0) break;
      const Unsigned move = std::min(step, room);
      const Value next = upwards ? values.ceil(advance(reached, move)).value()
                                 : values.floor(advance(reached, -move)).value();
      if (judge(field, next) == Verdict::kPoliced) {
        reached = next;
      } else {
        growing = false;
      }
    }
    return reached;
  }

  Wire& wire_;
  const OutcomeTable& outcomes_;
  const Space& space_;
  const Timer& timer_;
  Packet packet_;
  BurstLimits limits_;
  std::size_t size_ = kSmallestBurst;  // Of a burst that overruns the policer.
  Policer policer_;
};

}  // namespace

PolicerFinding find_policer(Wire& wire, const OutcomeTable& outcomes, const Space& space,
                            const Timer& timer, const Packet& packet, BurstLimits limits) {
  return PolicerSearch(wire, outcomes, space, timer, packet, limits).run();
}

}  // namespace nkprobe
