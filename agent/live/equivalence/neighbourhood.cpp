// The stage that follows structure. Routes cluster in allocated blocks, a list's sources lie in the
// same networks as its destinations, and a host with one open port has more.
#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_set.h>
#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "agent/live/equivalence/plan.hpp"
#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {
namespace {

constexpr double kWeakLead = 0.1;  // What a lead counts for, where a strong one counts for 1.
constexpr std::size_t kMostScopeRanges = 8;

class Nearby : public Stage {
 public:
  Nearby(PacketChooser& chooser, Tried& tried, std::size_t level, Window window, Random random)
      : Stage(fmt::format("{} near known rules",
                          chooser.space().schema().fields[chooser.space().varied()[level]].name)),
        chooser_(chooser),
        space_(chooser.space()),
        tried_(tried),
        level_(level),
        field_(space_.varied()[level]),
        window_(window),
        random_(random) {}

  void fill(std::vector<Packet>& batch, std::size_t count) override {
    if (std::exchange(version_, chooser_.chart().version()) != chooser_.chart().version())
      find_places();
    while (batch.size() < count) {
      if (!cells_ && !begin_place()) return;
      const auto size = static_cast<std::uint64_t>(cells_->last()) + 1;
      visit(cells_->at(Unsigned{visited_} * step_ % size), batch);
      if (++visited_ == size) cells_.reset();
    }
  }

 private:
  // A window in a context: a packet whose own value of the field is the window's first.
  struct Place {
    Packet packet;
    double leads = 0;
  };
  using Places = absl::btree_map<std::uint64_t, Place>;

  // With nothing else to vary, a probe here is as good as the sweep's.
  Tried::Lane lane_of(Packet context) const {
    const bool plain = std::ranges::all_of(space_.varied(), [&](FieldId field) {
      return field == field_ || field == space_.port_field();
    });
    if (plain) return tried_.sweep_lane(field_, space_.entry_of(context), 0);
    context[field_] = 0;
    Tried::Lane lane = field_;
    for (const Value value : context) lane = mixed(lane, value);
    return lane;
  }

  std::uint64_t key_of(const Packet& context, Value value) const {
    return mixed(lane_of(context), value >> window_.bits);
  }

  void add_lead(Places& places, const Packet& context, Value value, double weight) const {
    const std::uint64_t key = key_of(context, value);
    if (done_.contains(key)) return;
    Place& place = places[key];
    if (place.packet.empty()) {
      place.packet = context;
      place.packet[field_] = value & -(Value{1} << window_.bits);
    }
    place.leads += weight;
  }

  // A boundary as fine as the cells is a sign of more such.
  void lead_by_boundaries(Places& places) {
    for (const Gap& gap : chooser_.gaps(level_)) {
      const bool fine = gap.hi % (Value{8} << window_.cell_bits) != 0;
      for (const Value value : {gap.lo, gap.hi})
        add_lead(places, gap.packet, value, fine ? 1 : kWeakLead);
    }
  }

  // A packet for each destination that is singled out, in a context that shows it.
  std::vector<Packet> singled_out() {
    std::vector<Packet> packets;
    const Header header = space_.schema().fields[space_.varied()[0]].header;
    if (level_ == 0 || !has_prefixes(header)) return packets;
    for (const Gap& gap : chooser_.gaps(0)) {
      const Diagram::Node& root = chooser_.chart().diagram().nodes[gap.node];
      const auto width = [&](std::size_t run) {
        const bool last = run + 1 == root.starts.size();
        return distance(root.starts[run], last ? space_.domain(gap.field).values().highest()
                                               : root.starts[run + 1] - 1);
      };
      const std::size_t run = root.run_of(gap.hi);
      for (const auto& [own, other] : {std::pair(run - 1, run), std::pair(run, run - 1)}) {
        if (width(own) > width(other) || width(own) >> usual_free_bits(header) != 0) continue;
        // Neighbouring hosts with the same rules share a run, and each may have more of its own.
        for (Unsigned host = 0; host <= (width(own) < 4 ? width(own) : 0); ++host) {
          Packet& packet = packets.emplace_back(gap.packet);
          packet[gap.field] =
              space_.domain(gap.field).values().floor(advance(root.starts[own], host)).value();
        }
      }
    }
    return packets;
  }

  void lead_by_twin(Places& places, FieldId twin) {
    for (const Packet& packet : singled_out()) add_lead(places, packet, packet[twin], kWeakLead);
    const std::vector<Range>& ranges = space_.domain(twin).values().ranges();
    for (std::size_t i = 0; i < std::min(ranges.size(), kMostScopeRanges); ++i) {
      Packet packet = space_.at(0, 0);
      packet[twin] = ranges[i].lo;
      add_lead(places, packet, ranges[i].lo, kWeakLead);
    }
  }

  void lead_by_open_ports(Places& places) {
    const Diagram& diagram = chooser_.chart().diagram();
    const ValueSet& ports = space_.domain(field_).values();
    for (const Packet& packet : singled_out()) {
      Packet other = packet;
      other[field_] = packet[field_] == ports.highest() ? ports.lowest() : ports.highest();
      if (diagram.predict(other) != diagram.predict(packet)) add_lead(places, packet, 0, 1);
    }
  }

  void find_places() {
    Places places;
    if (is_service(space_.schema().fields[field_].header)) {
      lead_by_open_ports(places);
    } else {
      lead_by_boundaries(places);
      if (twin_level(space_, level_) == std::size_t{0}) lead_by_twin(places, space_.varied()[0]);
    }
    waiting_.clear();
    for (auto& [key, place] : places) waiting_.push_back(std::move(place));
    std::ranges::stable_sort(waiting_, {}, &Place::leads);
  }

  bool begin_place() {
    while (!waiting_.empty()) {
      context_ = std::move(waiting_.back().packet);
      waiting_.pop_back();
      const Value first = context_[field_];
      done_.insert(key_of(context_, first));
      const ValueSet values = space_.domain(field_).values() &
                              ValueSet({first, advance(first, (Unsigned{1} << window_.bits) - 1)});
      if (values.empty()) continue;
      cells_ = cells_of(values, window_.cell_bits);
      step_ = spreading_step(static_cast<std::uint64_t>(cells_->last()) + 1);
      visited_ = 0;
      lane_ = lane_of(context_);
      return true;
    }
    return false;
  }

  void visit(Value cell, std::vector<Packet>& batch) {
    const auto lo = static_cast<Value>(static_cast<Unsigned>(cell) << window_.cell_bits);
    if (tried_.has(lane_, lo, window_.cell_bits)) return;
    const Range block{lo, advance(lo, (Unsigned{1} << window_.cell_bits) - 1)};
    const Value value = space_.domain(field_).draw(random_, block);
    const int usual = usual_free_bits(space_.schema().fields[field_].header);
    tried_.add(lane_, value, std::min(window_.cell_bits, usual));
    batch.emplace_back(context_)[field_] = value;
  }

  PacketChooser& chooser_;
  const Space& space_;
  Tried& tried_;
  std::size_t level_;
  FieldId field_;
  Window window_;
  Random random_;
  std::size_t version_ = 0;
  std::vector<Place> waiting_;  // The best last.
  absl::flat_hash_set<std::uint64_t> done_;
  Packet context_;  // Of the place that is being swept, as are the rest.
  Tried::Lane lane_ = 0;
  std::optional<Domain> cells_;
  std::uint64_t step_ = 1;
  std::uint64_t visited_ = 0;
};

}  // namespace

std::vector<Window> windows_of(Header header) {
  if (header == Header::kL4Dport) return {{0, 10}, {0, 16}};
  if (!has_prefixes(header)) return {};
  // Around the longest usual route: blocks of such routes, then subnets and hosts inside them.
  std::vector<Window> windows{{8, 10},  {8, 12},  {8, 14},  {8, 16},  {8, 18},  {8, 20},
                              {10, 16}, {12, 16}, {12, 20}, {16, 20}, {16, 24}, {4, 8},
                              {4, 16},  {0, 4},   {0, 8},   {0, 12},  {0, 16},  {0, 18}};
  const int shift = usual_free_bits(header) - 8;
  for (Window& window : windows) window = {window.cell_bits + shift, window.bits + shift};
  if (shift > 0) windows.insert(windows.end(), {{64, 68}, {64, 72}, {0, 8}});
  return windows;
}

std::unique_ptr<Stage> search_nearby(PacketChooser& chooser, Tried& tried, std::size_t level,
                                     Window window, Random random) {
  return std::make_unique<Nearby>(chooser, tried, level, window, random);
}

}  // namespace nkprobe
