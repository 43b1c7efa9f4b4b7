#include "agent/live/membership/policers.hpp"

#include <absl/numeric/int128.h>
#include <absl/strings/numbers.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <sstream>

namespace nkprobe {
namespace {

constexpr double kShareOfRate = 0.8;

// To one digit if that is near enough, and else to two.
double rounded(double rate) {
  const double unit = std::pow(10, std::floor(std::log10(rate)));
  const double coarse = std::round(rate / unit) * unit;
  return std::abs(coarse - rate) < 0.1 * rate ? coarse : std::round(10 * rate / unit) * unit / 10;
}

bool read_set(std::istream& words, ValueSet& set) {
  std::size_t count = 0;
  std::vector<Range> ranges;
  for (words >> count; count > 0; --count) {
    std::string lo;
    std::string hi;
    absl::int128 first = 0;
    absl::int128 last = 0;
    words >> lo >> hi;
    if (!absl::SimpleAtoi(lo, &first) || !absl::SimpleAtoi(hi, &last)) return false;
    ranges.push_back({static_cast<Value>(first), static_cast<Value>(last)});
  }
  set = ValueSet(std::move(ranges));
  return !set.empty();
}

}  // namespace

bool passes(const Outcome& trial) {
  return std::ranges::any_of(trial.paths, [](const Path& path) {
    return path.end == End::kDelivered || path.reply == Reply::kTcpReset;
  });
}

std::vector<OutcomeId> Policers::send(std::span<const Packet> packets) {
  if (all_.empty()) return replies_.send(packets);
  // The last group is of the packets that no policer holds.
  std::vector<std::vector<std::size_t>> groups(all_.size() + 1);
  for (std::size_t i = 0; i < packets.size(); ++i) {
    const auto own = std::ranges::find_if(
        all_, [&](const Policer& policer) { return policer.box.contains(packets[i]); });
    groups[static_cast<std::size_t>(own - all_.begin())].push_back(i);
  }
  std::vector<OutcomeId> trials(packets.size());
  const auto send_some = [&](std::span<const std::size_t> which) {
    std::vector<Packet> batch;
    batch.reserve(which.size());
    for (const std::size_t i : which) batch.push_back(packets[i]);
    const std::vector<OutcomeId> results = replies_.send(batch);
    for (std::size_t k = 0; k < which.size(); ++k) trials[which[k]] = results[k];
  };
  if (!groups.back().empty()) send_some(groups.back());
  for (std::size_t id = 0; id < all_.size(); ++id) {
    const std::size_t at_once = std::max<std::size_t>(all_[id].depth / 2, 1);
    for (std::span<const std::size_t> left = groups[id]; !left.empty();) {
      const std::size_t count = std::min(left.size(), at_once);
      timer_.wait(due_ - timer_.now());
      due_ = timer_.now() + static_cast<double>(count) / (kShareOfRate * all_[id].rate);
      send_some(left.first(count));
      left = left.subspan(count);
    }
  }
  return trials;
}

void Policers::add(Policer policer) {
  due_ = timer_.now() + static_cast<double>(policer.depth) / policer.rate;
  std::erase_if(all_, [&](const Policer& old) { return (old.box & policer.box) == old.box; });
  all_.insert(all_.begin(), std::move(policer));
}

bool Policers::holds(const Packet& packet) const {
  return std::ranges::any_of(all_, [&](const Policer& one) { return one.box.contains(packet); });
}

std::vector<std::string> Policers::notes() const {
  const Schema& schema = space_.schema();
  std::vector<std::string> notes;
  for (const Policer& policer : all_) {
    std::string which;
    for (FieldId field = 0; field < schema.fields.size(); ++field) {
      const ValueSet& values = policer.box.values[field];
      if (values == space_.domain(field).values()) continue;
      which += fmt::format(" {}={}", schema.fields[field].name,
                           fmt::join(schema.format(field, values), ","));
    }
    notes.push_back(fmt::format(
        "A policer limits {} to about {:g} packets a second. They were probed more slowly, and the "
        "model shows what happens below that rate.",
        which.empty() ? "all packets" : "packets with" + which, rounded(policer.rate)));
  }
  return notes;
}

std::string Policers::encode() const {
  std::string text;
  for (auto policer = all_.rbegin(); policer != all_.rend(); ++policer) {
    text += fmt::format(" {} {}", policer->rate, policer->depth);
    for (const ValueSet& set : policer->box.values) {
      text += fmt::format(" {}", set.ranges().size());
      for (const Range& range : set.ranges()) {
        text += fmt::format(" {} {}", decimal(range.lo), decimal(range.hi));
      }
    }
  }
  return text;
}

void Policers::decode(const std::string& text) {
  std::istringstream words(text);
  for (Policer policer{Box::of(space_)}; words >> policer.rate >> policer.depth;) {
    for (ValueSet& set : policer.box.values) {
      if (!read_set(words, set)) return;
    }
    if (policer.rate > 0) add(policer);
  }
}

}  // namespace nkprobe
