#include "agent/live/membership/reply_cells.hpp"

#include <algorithm>
#include <functional>
#include <iterator>

#include "agent/live/membership/limited_replies.hpp"
#include "agent/live/membership/reply_tests.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kEndsOfSilence = 16;  // In each field.
constexpr std::size_t kMostRanges = 256;    // In a field of a box that can be labelled.
constexpr std::size_t kFewestRejects = 3;
constexpr std::size_t kRiftCandidates = 64;
constexpr double kLongestScan = 256;
// Where replies come back for some sources only, the cuts would follow the whole routing table.
constexpr int kMostSourceCuts = 6;

void append(std::vector<Box>& to, std::vector<Box> more) {
  std::ranges::move(more, std::back_inserter(to));
}

}  // namespace

bool is_plain_drop(const Outcome& outcome) {
  return std::ranges::all_of(outcome.paths, [](const Path& path) {
    return path.end == End::kDropped && path.reply == Reply::kNone;
  });
}

ReplyCells::ReplyCells(const Config& config, RetryingProber& prober, std::vector<Box> boxes,
                       const std::set<Index>& checked)
    : config_(config),
      prober_(prober),
      store_(prober.store()),
      space_(store_.space()),
      checked_(checked),
      boxes_(std::move(boxes)),
      rules_(boxes_),
      families_(boxes_.size()) {
  for (const Box& box : boxes_) cells_.push_back({box, cells_.size()});
  std::size_t last = 0;
  for (Index index = 0; index < store_.places(); ++index) {
    const Observation& known = store_[index];
    if (known.trials == 0 || known.dated || !is_plain_drop(prober.outcomes()[known.outcome]))
      continue;
    const Packet packet = store_.packet(index);
    for (std::size_t i = 0; i < boxes_.size(); ++i) {
      if (!boxes_[(last + i) % boxes_.size()].contains(packet)) continue;
      last = (last + i) % boxes_.size();
      cells_[last].members.push_back(index);
      break;
    }
  }
}

std::optional<Reply> ReplyCells::label_of(Index index) const {
  const Observation& known = store_[index];
  if (known.withheld == Reply::kNone && !known.vouched) return std::nullopt;
  return known.withheld;
}

std::vector<ReplyCells::Index> ReplyCells::add_members(Cell& cell,
                                                       const std::vector<Packet>& packets) {
  const std::vector<OutcomeId> answers =
      prober_.observe(packets, kRoutine, std::vector(packets.size(), kSilence));
  std::vector<Index> added;
  for (std::size_t i = 0; i < packets.size(); ++i) {
    if (is_plain_drop(prober_.outcomes()[answers[i]])) {
      added.push_back(cell.members.emplace_back(prober_.place(packets[i])));
    } else {
      surprises_.push_back(packets[i]);
    }
  }
  return added;
}

// Picks the anchor, and the closest two among the latest members that disagree.
void ReplyCells::find_rift(Cell& cell) const {
  if (cell.rift && label_of(cell.rift->first) != label_of(cell.rift->second)) return;
  if (cell.rift) cell.steps.clear();
  cell.rift.reset();
  std::vector<Index> alike;
  std::vector<Index> unlike;
  for (auto member = cell.members.rbegin(); member != cell.members.rend(); ++member) {
    if (!label_of(*member)) continue;
    if (!cell.anchor) cell.anchor = *member;
    std::vector<Index>& side = label_of(*member) == label_of(*cell.anchor) ? alike : unlike;
    if (side.size() < kRiftCandidates) side.push_back(*member);
  }
  std::optional<std::pair<bool, Unsigned>> nearest;
  for (const Index a : alike) {
    for (const Index b : unlike) {
      const Packet first = store_.packet(a);
      const Packet second = store_.packet(b);
      const std::vector<FieldId> fields = differing_fields(first, second);
      const FieldId lead = leading_field(space_, fields);
      const auto [lo, hi] = std::minmax(first[lead], second[lead]);
      const std::pair apart(fields.size() > 1, distance(lo, hi));
      if (nearest && apart >= *nearest) continue;
      nearest = apart;
      cell.rift = label_of(b) == Reply::kNone ? std::pair(b, a) : std::pair(a, b);
      cell.steps.clear();
    }
  }
}

// Moves the rift to the first change among its steps. Returns whether that is narrower.
bool ReplyCells::narrow(Cell& cell) const {
  const std::pair<Index, Index> before = cell.rift.value();
  auto [from, to] = before;
  for (const Index step : cell.steps) {
    if (!label_of(step)) continue;
    const bool alike = label_of(step) == label_of(from);
    (alike ? from : to) = step;
    if (!alike) break;
  }
  cell.rift = label_of(to) == Reply::kNone ? std::pair(to, from) : std::pair(from, to);
  return cell.rift != before;
}

// Returns whether the cell was cut. If not, its steps are to be tried next.
bool ReplyCells::follow_rift(Cell& cell) {
  while (cell.steps.empty() || narrow(cell)) {
    const auto [first, second] = cell.rift.value();
    const Packet from = store_.packet(first);
    const Packet to = store_.packet(second);
    const std::vector<FieldId> fields = differing_fields(from, to);
    if (fields.size() == 1 && carve(cell, fields[0])) return true;
    // A scan ends at its first reply, so one between two kinds of reject must halve the range.
    const bool scans = label_of(first) == Reply::kNone && config_.view != View::kTtl;
    const double most = scans ? std::clamp(config_.probing.rate / 8, 8.0, kLongestScan) : 2;
    const std::vector<Packet> steps =
        steps_between(space_, cell.box, from, to, static_cast<std::size_t>(most), rules_);
    if (steps.empty()) {
      const FieldId field = fields[0];
      const ValueSet below(Range{kMinValue, std::min(from[field], to[field])});
      const Header header = space_.schema().fields[field].header;
      Family& family = families_[cell.family];
      if (has_prefixes(header) && !is_destination(header)) ++family.source_cuts;
      family.given_up = family.given_up || family.source_cuts > kMostSourceCuts;
      split(cell, {cell.box.with(field, cell.box.values[field] & below),
                   cell.box.with(field, cell.box.values[field] - below)});
      return true;
    }
    cell.steps = add_members(cell, steps);
    if (!cell.steps.empty()) continue;
    families_[cell.family].given_up = true;
    break;
  }
  return false;
}

// Cuts out a rule that is known from other destinations, if the rift crosses its edge. That saves
// finding each side of it again, and costs only a few tests if it is the wrong one.
bool ReplyCells::carve(Cell& cell, FieldId field) {
  if (is_destination(space_.schema().fields[field].header) &&
      has_prefixes(space_.schema().fields[field].header)) {
    return false;
  }
  parts_of(cell.family);
  const auto [first, second] = cell.rift.value();
  for (const Box& rule : families_[cell.family].continuations) {
    if (rule.contains(store_.packet(first)) == rule.contains(store_.packet(second))) continue;
    std::vector<Box> pieces;
    Box rest = cell.box;
    for (FieldId along = 0; along < rest.values.size(); ++along) {
      const ValueSet outside = rest.values[along] - rule.values[along];
      if (!outside.empty()) pieces.push_back(rest.with(along, outside));
      rest.values[along] = rest.values[along] & rule.values[along];
    }
    pieces.push_back(std::move(rest));
    split(cell, pieces);
    return true;
  }
  return false;
}

void ReplyCells::split(Cell& cell, const std::vector<Box>& pieces) {
  const Cell whole = std::exchange(cell, {});
  if (const Index side = whole.rift.value().first; label_of(side) == Reply::kNone)
    ends_.insert(side);
  for (Cell& other : cells_) other.outdated = other.outdated || other.family == whole.family;
  for (const Box& box : pieces) {
    Cell& piece = &box == pieces.data() ? cell : cells_.emplace_back();
    piece = {box, whole.family};
    const auto inside = [&](Index index) { return box.contains(store_.packet(index)); };
    std::ranges::copy_if(whole.members, std::back_inserter(piece.members), inside);
    if (whole.planned == Reply::kNone) continue;
    std::ranges::copy_if(whole.tests, std::back_inserter(piece.tests), inside);
  }
}

// A rule that showed in one box may hold in others too. Returns whether there is a new one.
bool ReplyCells::adopt_cut_rules() {
  const std::size_t before = rules_.size();
  for (const Cell& cell : cells_) {
    if (!cell.settled || std::ranges::count(rules_, cell.box) > 0) continue;
    // What a silent exception leaves of a reject says nothing new.
    const bool is_exception = std::ranges::any_of(cells_, [&](const Cell& other) {
      return other.family == cell.family && other.planned != cell.planned &&
             other.planned.value_or(Reply::kNone) != Reply::kNone;
    });
    if (is_exception) rules_.insert(rules_.begin(), cell.box);
  }
  if (rules_.size() == before) return false;
  for (Family& family : families_) family.parts.reset();
  for (Cell& cell : cells_) cell.outdated = true;
  return true;
}

const std::vector<Box>& ReplyCells::parts_of(std::size_t id) {
  Family& family = families_[id];
  if (family.parts) return *family.parts;
  const Box& box = boxes_[id];
  family.continuations = continuations(space_, box, rules_);
  std::vector<Box> parts = ends_of(space_, box, 2 * kMostRanges);
  append(parts, for_each_host(space_, family.continuations));
  append(parts, family.continuations);
  append(parts, likely_parts(config_, space_, box));
  if (is_network(space_, box)) append(parts, inner_ports(space_, box, std::span(boxes_).first(id)));
  return family.parts.emplace(std::move(parts));
}

void ReplyCells::plan(Cell& cell, Reply label) {
  if (cell.planned && cell.planned != label) cell.tests.clear();
  cell.outdated = false;
  cell.planned = label;
  Random random(1, cell.family);
  const Box& whole = boxes_[cell.family];
  if (label == Reply::kNone) {
    std::vector<Box> parts = ends_of(space_, cell.box, kEndsOfSilence);
    append(parts, likely_parts(config_, space_, cell.box));
    cell.tests = add_members(cell, cover_parts(space_, cell.box, parts, random));
    return;
  }
  if (std::ranges::any_of(whole.values, [](const ValueSet& values) {
        return values.ranges().size() > kMostRanges;
      })) {
    families_[cell.family].given_up = true;
    return;
  }
  std::vector<Box> parts = parts_of(cell.family);
  for (Box& end : ends_of(space_, cell.box, 2 * kMostRanges)) {
    // The family's own ends need not be tried in each of its cells.
    const auto is_its = [&](const Box& part) { return (part & cell.box) == end; };
    if (std::ranges::none_of(parts, is_its)) parts.push_back(std::move(end));
  }
  std::size_t heard = 0;
  for (const Cell& other : cells_) {
    if (other.family != cell.family) continue;
    for (const Index index : other.members) {
      const bool awaited =
          !label_of(index) && other.planned == label && std::ranges::count(other.tests, index) > 0;
      if (label_of(index) != label && !awaited) continue;
      ++heard;
      const Packet packet = store_.packet(index);
      std::erase_if(parts, [&](const Box& part) { return part.contains(packet); });
    }
  }
  std::vector<Packet> packets = cover_parts(space_, cell.box, parts, random);
  while (heard + packets.size() < kFewestRejects) packets.push_back(cell.box.draw(random));
  for (const Index index : add_members(cell, packets)) cell.tests.push_back(index);
}

void ReplyCells::wish(Cell& cell, Wishes& wishes, std::size_t stored, std::size_t spare) {
  const auto open = [&](Index index) { return !label_of(index); };
  if (cell.rift) {
    std::vector<Index>& scan = wishes.scans.emplace_back();
    std::ranges::copy_if(cell.steps, std::back_inserter(scan), open);
    scan.push_back(cell.rift->second);
    if (cell.planned == Reply::kNone) return;
    std::ranges::copy_if(cell.tests, std::back_inserter(wishes.refused), open);
    return;
  }
  if (!cell.anchor) {
    Random random(1, cell.family);
    if (cell.members.empty()) add_members(cell, {cell.box.draw(random)});
    if (cell.members.empty()) families_[cell.family].given_up = true;
    if (!cell.members.empty()) wishes.silent.push_back(cell.members.back());
    return;
  }
  const Reply label = label_of(*cell.anchor).value();
  const bool silent = label == Reply::kNone;
  if (cell.planned != label || (cell.outdated && !silent)) plan(cell, label);
  std::vector<Index>& wanted = silent ? wishes.silent : wishes.refused;
  const std::size_t before = wanted.size();
  std::ranges::copy_if(cell.tests, std::back_inserter(wanted), open);
  bool checked = false;
  std::size_t more = 0;
  for (const Index index : cell.members) {
    checked = checked || checked_.contains(index);
    if (silent && ends_.contains(index) && !checked_.contains(index)) wanted.push_back(index);
    if (!open(index)) continue;
    if (silent && wishes.stored.size() < stored && may_have_been_limited(index))
      wishes.stored.push_back(index);
  }
  for (auto index = cell.members.rbegin(); !silent && index != cell.members.rend(); ++index) {
    if (open(*index) && more++ < spare) wishes.spare.push_back(*index);
  }
  if (!checked && (silent || wanted.size() == before)) wanted.push_back(*cell.anchor);
  cell.settled = wanted.size() == before;
  if (silent || !is_network(space_, cell.box)) return;
  std::ranges::copy_if(cell.tests, std::back_inserter(wishes.by_routers), open);
  std::ranges::copy_if(cell.members, std::back_inserter(wishes.by_routers), std::not_fn(open));
}

void ReplyCells::follow_rifts() {
  // Cells that a cut adds are followed in their turn.
  // NOLINTNEXTLINE(modernize-loop-convert)
  for (std::size_t id = 0; id < cells_.size(); ++id) {
    Cell& cell = cells_[id];
    while (!families_[cell.family].given_up) {
      find_rift(cell);
      if (!cell.rift || !follow_rift(cell)) break;
    }
  }
}

// The switch at which a dropped packet was last seen.
Value ReplyCells::place_of(Index index) const {
  const std::vector<Rewrite>& hops = prober_.outcomes()[store_[index].outcome].paths.at(0).hops;
  const FieldId sw = space_.switch_field();
  const std::optional<Value> last = hops.empty() ? std::nullopt : assigned_in(hops.back(), sw);
  return last ? *last : store_.packet(index)[sw];
}

void ReplyCells::find_refusing_switches() {
  for (Index index = 0; index < store_.places() && config_.view == View::kTaps; ++index) {
    const Observation& known = store_[index];
    if (known.withheld != Reply::kNone || is_icmp(reply_in(prober_.outcomes()[known.outcome])))
      refusing_switches_.insert(place_of(index));
  }
}

// Taps tell the switches apart, and one that has sent no error has not run out of them.
bool ReplyCells::may_have_been_limited(Index index) const {
  return config_.view != View::kTaps || refusing_switches_.contains(place_of(index));
}

ReplyCells::Wishes ReplyCells::review(std::size_t stored, std::size_t spare) {
  find_refusing_switches();
  for (;;) {
    follow_rifts();
    Wishes wishes;
    for (Cell& cell : cells_) {
      cell.settled = false;
      if (!families_[cell.family].given_up) wish(cell, wishes, stored, spare);
    }
    // A false silence must be found out before all that was planned because of it.
    std::stable_partition(wishes.silent.begin(), wishes.silent.end(),
                          [&](Index index) { return store_[index].vouched; });
    if (!adopt_cut_rules()) return wishes;
  }
}

bool ReplyCells::is_for_router(Index index) const {
  const Packet packet = store_.packet(index);
  const std::optional<FieldId> address = destination_address(space_.schema());
  const auto is_gateway = [&](const Port& port) { return port.gateway == packet[*address]; };
  const auto in_network = [&](const Box& box) {
    return box.contains(packet) && is_network(space_, box);
  };
  return address && (std::ranges::any_of(config_.ports, is_gateway) ||
                     std::ranges::any_of(boxes_, in_network));
}

void ReplyCells::give_up_beyond(double replies) {
  std::vector<double> needed(families_.size());
  for (const Cell& cell : cells_) {
    if (cell.planned.value_or(Reply::kNone) == Reply::kNone) continue;
    needed[cell.family] += static_cast<double>(
        std::ranges::count_if(cell.tests, [&](Index index) { return !label_of(index); }));
    if (needed[cell.family] > replies) families_[cell.family].given_up = true;
  }
}

void ReplyCells::give_up_on(Index index) {
  for (std::size_t id = 0; id < boxes_.size(); ++id) {
    if (boxes_[id].contains(store_.packet(index))) families_[id].given_up = true;
  }
}

std::vector<std::pair<Box, Reply>> ReplyCells::labels() const {
  std::vector<bool> open(families_.size());
  for (const Cell& cell : cells_) {
    if (!cell.settled || families_[cell.family].given_up) open[cell.family] = true;
  }
  std::vector<std::pair<Box, Reply>> labels;
  for (const Cell& cell : cells_) {
    if (!open[cell.family]) labels.emplace_back(cell.box, cell.planned.value());
  }
  return labels;
}

bool ReplyCells::complete() const { return labels().size() == cells_.size(); }

}  // namespace nkprobe
