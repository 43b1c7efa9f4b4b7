// The stages that try particular values: the user's hints, and those that rules often name.
#include <algorithm>
#include <array>
#include <map>
#include <set>
#include <utility>

#include "agent/live/equivalence/plan.hpp"
#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {
namespace {

// Services that filters and markers single out most often, and others that they commonly do.
constexpr std::array kPopularPorts{21, 22, 23, 25, 53, 80, 123, 139, 161, 443, 445, 3389};
constexpr std::array kWellKnownPorts{
    20,   67,   68,   69,   88,   110,  111,  119,  135,  137,   138,  143,  162,  179,
    389,  465,  500,  514,  520,  587,  636,  853,  873,  993,   995,  1080, 1194, 1433,
    1521, 1701, 1723, 1812, 1883, 1900, 2049, 3128, 3306, 4500,  4789, 5060, 5061, 5353,
    5432, 5900, 6379, 6443, 6667, 8000, 8080, 8443, 9200, 11211, 27017};
constexpr Range kLowValues{0, 1023};
constexpr Unsigned kSmallField = 4096;
constexpr std::uint64_t kSlices = 16;                           // Of each wide field, in the grid.
constexpr std::uint64_t kGridContexts = 2 * kSlices * kSlices;  // By TCP and by UDP.
constexpr std::uint64_t kHintContexts = 4096;
constexpr std::uint64_t kGriddedPerNear = 7;  // Contexts on the grid, for each near boundaries.

using Pinned = std::map<FieldId, Value>;

// Values to try, and in how many contexts to try each.
struct Guesses {
  Guesses(std::vector<Pinned> values, std::uint64_t allowance, std::uint64_t at_least,
          std::uint64_t at_most)
      : all(std::move(values)),
        contexts(std::max(
            at_least,
            std::min<std::uint64_t>(at_most, allowance / std::max<std::size_t>(all.size(), 1)))) {}

  std::uint64_t size() const { return all.size() * contexts; }

  std::vector<Pinned> all;
  std::uint64_t contexts;
  std::uint64_t done = 0;
};

double probes_left(const std::vector<Guesses>& groups) {
  double count = 0;
  for (const Guesses& each : groups) count += static_cast<double>(each.size() - each.done);
  return count + count / kGriddedPerNear;
}

// Sobol's n-th point, as two fractions of 2^64. The first 2^m points put one in each cell of every
// grid of 2^m cells: 16 by 16, but also 256 by 1. So contexts go from coarse to fine in all shapes.
std::array<std::uint64_t, 2> sobol_point(std::uint64_t n) {
  std::array<std::uint64_t, 2> point{};
  for (std::uint64_t x = 1ULL << 63, y = x; n != 0; n >>= 1, x >>= 1, y ^= y >> 1) {
    if ((n & 1) != 0) point = {point[0] ^ x, point[1] ^ y};
  }
  return point;
}

// The index that lies that far through the domain.
Unsigned index_at(const Domain& domain, std::uint64_t fraction) {
  const Unsigned last = domain.last();
  return last >> 64 == 0 ? (last + 1) * fraction >> 64 : (last >> 64) * fraction;
}

// Gives each value a context in turn, so that all have been tried coarsely before any is finely. A
// rule that lets just these values through shows where all seems dropped, and one that drops or
// marks them only where there is a route, so each context is tried in both.
class Guessing : public Stage {
 public:
  Guessing(std::string name, PacketChooser& chooser, std::vector<Guesses> groups, Random random)
      : Stage(std::move(name)),
        chooser_(chooser),
        space_(chooser.space()),
        transport_(chooser.transport_field()),
        groups_(std::move(groups)),
        random_(random),
        salt_(static_cast<std::uint64_t>(random_.up_to(~std::uint64_t{0}))) {}

  void fill(std::vector<Packet>& batch, std::size_t count) override {
    const auto share_done = [](const Guesses& each) {
      return static_cast<double>(each.done) / static_cast<double>(each.size());
    };
    while (batch.size() < count) {
      std::erase_if(groups_, [](const Guesses& each) { return each.done == each.size(); });
      if (groups_.empty()) return;
      Guesses& group = *std::ranges::min_element(groups_, {}, share_done);
      const std::uint64_t which = group.done % group.all.size();
      const std::uint64_t context = group.done++ / group.all.size();
      try_on_grid(group.all[which], context, mixed(salt_, which), batch);
      if (context % kGriddedPerNear == 0) try_near_boundaries(group.all[which], batch);
    }
  }

  double left() const override { return probes_left(groups_); }

 private:
  bool takes_both_transports(const Pinned& pinned) const {
    if (!transport_ || pinned.contains(*transport_)) return false;
    return space_.domain(*transport_).last() == 1 ||
           std::ranges::any_of(pinned, [&](const auto& item) {
             return is_service(space_.schema().fields[item.first].header);
           });
  }

  void try_on_grid(const Pinned& pinned, std::uint64_t context, std::uint64_t shift,
                   std::vector<Packet>& batch) {
    const bool both = takes_both_transports(pinned);
    const std::uint64_t side = both ? context % 2 : 0;
    const std::uint64_t n = both ? context / 2 : context;
    const std::uint64_t ports = space_.sending_ports();
    Packet packet =
        space_.draw_at_port(random_, (n + side + mixed(shift, n / ports) % ports) % ports);
    if (both) packet[*transport_] = kTransports.at(side);
    for (const auto& [field, value] : pinned) packet[field] = value;

    std::vector<Range> bounds;
    bounds.reserve(packet.size());
    for (const Value value : packet) bounds.push_back({value, value});
    const std::array<std::uint64_t, 2> point = sobol_point(n);
    std::size_t axis = 0;
    for (const FieldId field : space_.varied()) {
      const Domain& domain = space_.domain(field);
      if (pinned.contains(field) || field == space_.port_field() || domain.last() < 3 ||
          (both && field == transport_))
        continue;
      const auto noise = static_cast<std::uint64_t>(random_.up_to(~std::uint64_t{0}));
      const std::uint64_t fraction =
          axis < point.size() ? point.at(axis) ^ mixed(shift, ~axis) ^ noise >> 20 : noise;
      ++axis;
      constexpr std::uint64_t kInSlice = ~std::uint64_t{0} / kSlices;
      packet[field] = domain.at(index_at(domain, fraction));
      bounds[field] = {domain.at(index_at(domain, fraction & ~kInSlice)),
                       domain.at(index_at(domain, fraction | kInSlice))};
    }
    batch.push_back(packet);
    if (chooser_.steer_within(packet, bounds, random_)) batch.push_back(packet);
  }

  void try_near_boundaries(const Pinned& pinned, std::vector<Packet>& batch) {
    Packet packet = chooser_.near_boundaries(random_);
    std::vector<FieldId> kept;
    kept.reserve(pinned.size());
    for (const auto& [field, value] : pinned) {
      packet[field] = value;
      kept.push_back(field);
    }
    batch.push_back(packet);
    if (!chooser_.sees_delivery(packet) && chooser_.steer(packet, kept, random_)) {
      batch.push_back(packet);
    }
  }

  PacketChooser& chooser_;
  const Space& space_;
  std::optional<FieldId> transport_;
  std::vector<Guesses> groups_;
  Random random_;
  std::uint64_t salt_;
};

bool can_pin(const Space& space, FieldId field, Value value) {
  return field != space.port_field() && field != space.switch_field() &&
         space.domain(field).last() > 0 && space.domain(field).values().contains(value);
}

// The ends, within the scope, of the field's hints.
std::vector<Value> hinted_values(const Space& space, const Config& config, FieldId field) {
  std::set<Value> values;
  if (field >= config.hints.size()) return {};
  for (const Range& hint : config.hints[field]) {
    const ValueSet& scope = space.domain(field).values();
    for (const std::optional<Value> end : {scope.ceil(hint.lo), scope.floor(hint.hi)}) {
      if (end && hint.contains(*end) && can_pin(space, field, *end)) values.insert(*end);
    }
  }
  return {values.begin(), values.end()};
}

// Every choice of one hint from each field, or a random `most` of them.
std::vector<Pinned> combinations(const std::map<FieldId, std::vector<Value>>& hints,
                                 std::uint64_t most, Random& random) {
  std::uint64_t product = 1;
  for (const auto& [field, values] : hints) product = std::min(most + 1, product * values.size());
  std::vector<Pinned> all(std::min(product, most));
  for (std::uint64_t n = 0; n < all.size(); ++n) {
    std::uint64_t rest = n;
    for (const auto& [field, values] : hints) {
      all[n][field] = values[product > most ? random.below(values.size()) : rest % values.size()];
      rest /= values.size();
    }
  }
  return all;
}

std::vector<Guesses> hinted(const Space& space, const Config& config, std::uint64_t allowance,
                            Random& random) {
  std::map<FieldId, std::vector<Value>> hints;
  std::vector<Pinned> singles;
  for (const FieldId field : space.varied()) {
    std::vector<Value> values = hinted_values(space, config, field);
    for (const Value value : values) singles.push_back({{field, value}});
    if (!values.empty()) hints[field] = std::move(values);
  }
  std::set<Pinned> packets;
  for (Pinned packet : config.hint_packets) {
    std::erase_if(packet,
                  [&](const auto& item) { return !can_pin(space, item.first, item.second); });
    if (!packet.empty()) packets.insert(std::move(packet));
  }
  // However many hints there are, each is tried from every port.
  const std::uint64_t ports = space.sending_ports();
  std::vector<Guesses> groups;
  groups.emplace_back(std::move(singles), allowance / 5, 2 * ports, kHintContexts);
  groups.emplace_back(std::vector(packets.begin(), packets.end()), allowance / 10, 2 * ports,
                      kHintContexts);
  if (hints.size() >= 2) {
    groups.emplace_back(combinations(hints, allowance / ports + 1, random), allowance / 5,
                        2 * ports, kHintContexts);
  }
  return groups;
}

// `depth` multiplies the contexts.
std::vector<Guesses> likely(const Space& space, std::uint64_t allowance, std::uint64_t depth) {
  std::vector<Pinned> popular;
  std::vector<Pinned> well_known;
  std::vector<Pinned> low;
  std::vector<Pinned> small;
  for (const FieldId field : space.varied()) {
    const Header header = space.schema().fields[field].header;
    const Domain& domain = space.domain(field);
    const auto add = [&](std::vector<Pinned>& to, Value value) {
      if (can_pin(space, field, value)) to.push_back({{field, value}});
    };
    if (is_service(header)) {
      for (const int port : kPopularPorts) add(popular, port);
      for (const int port : kWellKnownPorts) add(well_known, port);
      for (Value port = kLowValues.lo; port <= kLowValues.hi; ++port) add(low, port);
    } else if (address_bits(header) == 0 && domain.last() >= kSlices &&
               domain.last() <= kSmallField) {
      for (Unsigned i = 0; i <= domain.last(); ++i) add(small, domain.at(i));
    }
  }
  allowance *= depth;
  const std::uint64_t grid = depth * kGridContexts;
  return {{std::move(popular), allowance / 2, 1, 2 * grid},
          {std::move(well_known), allowance / 2, 1, grid},
          {std::move(low), allowance / 48, 0, grid},
          {std::move(small), allowance / 12, 0, grid}};
}

}  // namespace

std::unique_ptr<Stage> try_hints(PacketChooser& chooser, const Config& config, Random random) {
  std::vector<Guesses> groups =
      hinted(chooser.space(), config, stage_allowance(config.probing), random);
  return std::make_unique<Guessing>("hints", chooser, std::move(groups), random);
}

std::unique_ptr<Stage> try_likely_values(PacketChooser& chooser, std::uint64_t allowance,
                                         std::uint64_t depth, Random random) {
  return std::make_unique<Guessing>("likely values", chooser,
                                    likely(chooser.space(), allowance, depth), random);
}

std::vector<Value> well_known_ports() {
  std::vector<Value> ports(kPopularPorts.begin(), kPopularPorts.end());
  ports.insert(ports.end(), kWellKnownPorts.begin(), kWellKnownPorts.end());
  return ports;
}

std::uint64_t planned_guesses(const Config& config, const Space& space) {
  const std::uint64_t allowance = stage_allowance(config.probing);
  Random random(0, 0);
  return static_cast<std::uint64_t>(probes_left(hinted(space, config, allowance, random)) +
                                    probes_left(likely(space, allowance, 1)));
}

}  // namespace nkprobe
