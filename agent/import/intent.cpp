#include "agent/import/intent.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>

#include "agent/model/values.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::size_t kRunsBetweenTidying = 1'000'000;
constexpr std::size_t kMostLinesNoted = 20;

Config as_box(Config config) {
  config.taps.clear();
  config.view = View::kBox;
  return config;
}

Sight whole_sight() {
  Sight sight{.all_interfaces = true};
  for (FieldId key = 0; key < kPacketKeys; ++key) sight.keys[key] = true;
  sight.keys[field_of(Key::kNextHop)] = true;
  return sight;
}

std::vector<std::string> notes_of(const Device& device) {
  std::vector<std::string> notes = device.notes;
  std::size_t unsupported = 0;
  std::vector<std::string> idle;
  for (LineId id = 0; id < device.lines.size(); ++id) {
    const Line& line = device.lines[id];
    if (line.read_as_idle) idle.push_back(device.where(id));
    if (!line.unsupported.empty() && ++unsupported <= kMostLinesNoted) {
      notes.push_back(fmt::format("{}: {} is not supported; packets that hang on it are unknown.",
                                  device.where(id), line.unsupported));
    }
  }
  if (unsupported > kMostLinesNoted) {
    notes.push_back("So are those of " + counted(unsupported - kMostLinesNoted, "more line") + ".");
  }
  if (!idle.empty()) {
    notes.push_back(fmt::format(
        "Limits and lists of recent addresses are read as they act on a first packet at an idle "
        "device ({}{}).",
        idle[0], idle.size() > 1 ? " and " + counted(idle.size() - 1, "more line") : ""));
  }
  return notes;
}

}  // namespace

Intent::Intent(Config config, const std::vector<SourceFile>& files, std::string access_list)
    : config_(as_box(std::move(config))),
      access_list_(std::move(access_list)),
      device_(read_device(config_, files, access_list_)),
      scope_(config_),
      evaluator_(device_, spps_),
      packets_(scope_.packets(spps_)) {
  Hits hits;
  regions_ = settle(spps_, evaluator_.run(packets_, scope_.sight(), {}, &hits));
  hits_ = by_rule(hits);
  generation_ = spps_.new_generation();
  tidy_size_ = spps_.live_runs();
}

Model Intent::model() const {
  Model model = scope_.model(spps_, regions_);
  model.status = Status::kIntended;
  model.reason.clear();
  model.coverage = {.scope_size = scope_.space().size(), .notes = notes_of(device_)};
  model.sources = device_.files;
  model.access_list = access_list_;
  if (std::ranges::any_of(
          regions_, [](const auto& region) { return region.first[0].fate == Fate::kLocal; })) {
    model.coverage.notes.emplace_back(
        "Packets that the device itself accepts are unknown, since no file says what listens "
        "there.");
  }
  // A header that is held matters only if some line looks at it.
  const auto sender = std::ranges::find(config_.ports, true, &Port::send);
  for (const Rule& rule : device_.rules) {
    for (const Test& test : rule.tests) {
      const Header header = header_of(test.key, config_.ipv6);
      if (rule.line == kNoLine || rule.when > When::kIdle || header == Header::kOther ||
          test.key == Key::kIn || scope_.field(test.key))
        continue;
      std::string& value = model.coverage.assumed[std::string(header_name(header))];
      if (value.empty()) value = format_value(header, held_value(config_, *sender, test.key));
    }
  }
  return model;
}

Regions Intent::run(Spp packets, const Edit& edit) {
  return settle(spps_, evaluator_.run(packets, scope_.sight(), edit));
}

Results Intent::run(const Packet& wide, const Edit& edit, Hits* hits) const {
  return evaluator_.run(wide, scope_.sight(), edit, hits);
}

bool Intent::model_says(const Packet& wide, const Results& results) const {
  const auto holds = [&](const Results& some) {
    const auto region = regions_.find(some);
    return region != regions_.end() && spps_.holds(region->second, wide);
  };
  if (holds(results)) return true;
  if (holds({Result{}})) return false;
  throw std::logic_error("the compiled model and its rules disagree on a packet");
}

std::vector<std::vector<Spp>> Intent::by_rule(const Hits& hits) const {
  std::vector<std::vector<Spp>> lists(device_.rules.size());
  for (const auto& [rule, packets] : hits) lists[rule].push_back(packets);
  return lists;
}

Spp Intent::hits_of_line(LineId line, const std::vector<std::vector<Spp>>& hits) {
  std::vector<Spp> sets;
  for (const RuleId rule : evaluator_.rules_of(line))
    sets.insert(sets.end(), hits[rule].begin(), hits[rule].end());
  return unite_all(spps_, std::move(sets));
}

Spp Intent::hits_of_line(LineId line) { return hits_of_line(line, hits_); }

void Intent::run_every_packet() {
  Spp every = kSkip;
  for (FieldId field = kPacketKeys; field-- > 0;) {
    const auto key = static_cast<Key>(field);
    Range range = range_of(key, device_.ipv6);
    if (key == Key::kIn) range.hi = static_cast<Value>(device_.interfaces.size()) - 1;
    if (key == Key::kFlow) range.hi = kFirstPacket;
    every = spps_.intersect(spps_.test(field, ValueSet(range)), every);
  }
  Hits hits;
  evaluator_.run(every, whole_sight(), {.busy = true}, &hits);
  hits_of_every_packet_ = by_rule(hits);
}

bool Intent::is_shadowed(LineId line) {
  const Line::Kind kind = device_.lines[line].kind;
  if (kind == Line::Kind::kInert || kind == Line::Kind::kForeign) return kind == Line::Kind::kInert;
  try {
    if (!hits_of_every_packet_) run_every_packet();
    if (!hits_of_every_packet_ || hits_of_every_packet_->empty()) return false;
    const Spp packets = hits_of_line(line, *hits_of_every_packet_);
    const Leaves with = evaluator_.run(packets, whole_sight(), {.busy = true});
    const bool known = std::ranges::none_of(
        with, [](const auto& leaf) { return leaf.first.result.fate == Fate::kUnknown; });
    return known &&
           with == evaluator_.run(packets, whole_sight(),
                                  {.kind = Edit::Kind::kRemove, .line = line, .busy = true});
  } catch (const UserError&) {  // All packets fall into far more parts than a scope does.
    hits_of_every_packet_.emplace();
    tidy();
    return false;
  }
}

void Intent::tidy() {
  if (spps_.live_runs() < tidy_size_ + kRunsBetweenTidying) return;
  std::vector<Spp> keep;
  if (hits_of_every_packet_) {
    for (const std::vector<Spp>& sets : *hits_of_every_packet_)
      keep.insert(keep.end(), sets.begin(), sets.end());
  }
  spps_.collect(generation_, keep);
  tidy_size_ = spps_.live_runs();
}

}  // namespace nkprobe::imports
