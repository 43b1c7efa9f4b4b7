// The stages that keep no plan of their own: lists, and random draws.
#include <algorithm>
#include <array>
#include <functional>

#include "agent/live/equivalence/plan.hpp"
#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {
namespace {

constexpr std::array<std::array<Header, 2>, 3> kTwins{{{Header::kIpDst, Header::kIpSrc},
                                                       {Header::kIpv6Dst, Header::kIpv6Src},
                                                       {Header::kL4Dport, Header::kL4Sport}}};

// Gives the n-th of its packets, for each n below `size`.
class Numbered : public Stage {
 public:
  Numbered(std::string name, std::uint64_t size, std::function<Packet(std::uint64_t)> make)
      : Stage(std::move(name)), size_(size), make_(std::move(make)) {}

  void fill(std::vector<Packet>& batch, std::size_t count) override {
    while (batch.size() < count && next_ < size_) batch.push_back(make_(next_++));
  }
  double left() const override { return static_cast<double>(size_ - next_); }
  bool must_be_whole() const override { return size_ != UINT64_MAX; }

 private:
  std::uint64_t size_;
  std::function<Packet(std::uint64_t)> make_;
  std::uint64_t next_ = 0;
};

class Uniform : public Stage {
 public:
  Uniform(const Space& space, Random random)
      : Stage("random packets"), space_(space), random_(random) {}

  void fill(std::vector<Packet>& batch, std::size_t count) override {
    while (batch.size() < count) batch.push_back(space_.draw(random_));
  }
  // Its faults are the widest. With few fields, a sweep finds the same ones for less.
  double worth() const override { return space_.varied().size() > 2 ? 4 : 1; }

 private:
  const Space& space_;
  Random random_;
};

std::unique_ptr<Stage> endless(std::string name, std::function<Packet(std::uint64_t)> make) {
  return std::make_unique<Numbered>(std::move(name), UINT64_MAX, std::move(make));
}

Value draw_in_stretch(PacketChooser& chooser, std::size_t level, Random& random) {
  const std::vector<Range>& stretches = chooser.stretches(level);
  return chooser.space()
      .domain(chooser.space().varied()[level])
      .draw(random, stretches[random.below(stretches.size())]);
}

Packet crossed(PacketChooser& chooser, Random& random) {
  const Space& space = chooser.space();
  const Diagram& diagram = chooser.chart().diagram();
  const Diagram::Node& node = diagram.nodes[random.below(diagram.nodes.size())];
  const std::size_t level = random.below(std::min(node.level + 1, space.varied().size()));
  const std::vector<Packet>& tails = chooser.chart().tails(level + 1);
  Packet packet = diagram.scope.splice(node.access, level + 1, tails[random.below(tails.size())]);
  packet[space.varied()[level]] = draw_in_stretch(chooser, level, random);
  const Domain& ports = space.domain(space.entry_of(packet), space.port_field());
  if (!ports.values().contains(packet[space.port_field()])) {
    packet[space.port_field()] = ports.draw(random);
  }
  return packet;
}

Packet twinned(PacketChooser& chooser, std::span<const std::size_t> levels, Random& random) {
  const Space& space = chooser.space();
  Packet packet = random.below(2) == 0 ? space.draw(random) : chooser.near_boundaries(random);
  const std::size_t level = levels[random.below(levels.size())];
  const std::size_t twin = twin_level(space, level).value();
  const FieldId field = space.varied()[level];
  const Value near =
      random.below(4) == 0 ? draw_in_stretch(chooser, twin, random) : packet[space.varied()[twin]];
  const int widest = usual_free_bits(space.schema().fields[field].header) * 5 / 2;
  const auto bits = std::min<std::size_t>(random.below(static_cast<std::size_t>(widest) + 1), 100);
  const Value value = near ^ static_cast<Value>(random.up_to((Unsigned{1} << bits) - 1));
  if (space.domain(field).values().contains(value)) packet[field] = value;
  return packet;
}

}  // namespace

std::optional<std::size_t> twin_level(const Space& space, std::size_t level) {
  const auto header_at = [&](std::size_t at) {
    return space.schema().fields[space.varied()[at]].header;
  };
  for (std::size_t other = 0; other < space.varied().size(); ++other) {
    for (const auto& [one, two] : kTwins) {
      const auto pair = std::pair(header_at(level), header_at(other));
      if (pair == std::pair(one, two) || pair == std::pair(two, one)) return other;
    }
  }
  return std::nullopt;
}

std::unique_ptr<Stage> list_packets(std::string name, std::vector<Packet> packets) {
  const std::size_t size = packets.size();
  return std::make_unique<Numbered>(
      std::move(name), size,
      [packets = std::move(packets)](std::uint64_t n) { return packets[n]; });
}

std::unique_ptr<Stage> every_packet(const Space& space) {
  std::vector<std::uint64_t> firsts{0};
  for (std::size_t entry = 0; entry < space.entries(); ++entry) {
    firsts.push_back(firsts.back() + static_cast<std::uint64_t>(space.size(entry)));
  }
  const std::uint64_t size = firsts.back();
  const auto make = [&space, firsts, size, step = spreading_step(size)](std::uint64_t n) {
    const auto index = static_cast<std::uint64_t>(Unsigned{n} * step % size);
    const auto first = std::prev(std::upper_bound(firsts.begin(), firsts.end(), index));
    return space.at(static_cast<std::size_t>(first - firsts.begin()), index - *first);
  };
  return std::make_unique<Numbered>("every packet", size, make);
}

std::unique_ptr<Stage> draw_uniformly(const Space& space, Random random) {
  return std::make_unique<Uniform>(space, random);
}

std::unique_ptr<Stage> draw_near_boundaries(PacketChooser& chooser, Random random) {
  return endless("packets near boundaries", [&chooser, random](std::uint64_t) mutable {
    return chooser.near_boundaries(random);
  });
}

std::unique_ptr<Stage> draw_crossed(PacketChooser& chooser, Random random) {
  return endless("some boundaries",
                 [&chooser, random](std::uint64_t) mutable { return crossed(chooser, random); });
}

std::unique_ptr<Stage> draw_twins(PacketChooser& chooser, Random random) {
  std::vector<std::size_t> levels;
  for (std::size_t level = 0; level < chooser.space().varied().size(); ++level) {
    if (twin_level(chooser.space(), level)) levels.push_back(level);
  }
  if (levels.empty()) return list_packets("", {});
  return endless("sources near destinations", [&chooser, levels, random](std::uint64_t) mutable {
    return twinned(chooser, levels, random);
  });
}

}  // namespace nkprobe
