#include "agent/audit/verify.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>
#include <set>

#include "agent/model/coverage.hpp"
#include "agent/model/traces.hpp"
#include "agent/model/translate.hpp"
#include "agent/rules/cover.hpp"
#include "agent/rules/text.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostDriftsShown = 20;

// Picks packets of a test so that every run of every node has some.
class CornerPicker {
 public:
  CornerPicker(const Model& model, const Space& space)
      : model_(model), spps_(*model.spps), space_(space) {}

  // Neighbouring prefixes that go the same way look like one range, so where packets are
  // forwarded, each prefix of a range gets its own.
  void pick(Spp test, bool each_prefix) {
    seen_.clear();
    each_prefix_ = each_prefix;
    Packet packet(model_.schema.fields.size());
    visit(spps_.intersect(test, model_.scope), packet);
  }

  std::vector<Packet> packets() const { return {packets_.begin(), packets_.end()}; }

 private:
  void visit(Spp node, Packet& packet) {
    if (node == kDrop) return;
    if (node == kSkip) {
      Packet whole = packet;
      space_.normalise(whole);
      packets_.insert(std::move(whole));
      return;
    }
    const bool again = !seen_.insert(node).second;
    const FieldId field = spps_.field(node);
    const std::span<const Run> runs = spps_.runs(node);
    for (std::size_t i = 0; i < runs.size(); ++i) {
      if (runs[i].keep == kDrop) continue;
      for (const Value value : corners(field, span_of(runs, i))) {
        packet[field] = value;
        visit(runs[i].keep, packet);
        if (again) return;
      }
    }
  }

  std::vector<Value> corners(FieldId field, Range range) const {
    const Header header = model_.schema.fields[field].header;
    std::vector<Value> values{range.lo};
    if (header == Header::kSwitch || header == Header::kPort) {
      while (values.back() < range.hi) values.push_back(values.back() + 1);
    } else if (!has_prefixes(header) || !is_destination(header)) {
      values.push_back(range.hi);
    } else if (each_prefix_) {
      for (const Range& block : aligned_blocks(range, address_bits(header))) {
        values.push_back(block.lo);
      }
    }
    return values;
  }

  const Model& model_;
  SppManager& spps_;
  const Space& space_;
  bool each_prefix_ = false;
  absl::flat_hash_set<Spp> seen_;
  std::set<Packet> packets_;
};

// For each action of each switch, the corners of the inputs that meet it.
std::vector<Packet> covering_packets(const Model& model, const Space& space) {
  SppManager& spps = *model.spps;
  CornerPicker picker(model, space);
  for (const SwitchActions& table : switch_actions(model)) {
    const Spp here = table.sw ? spps.test(space.switch_field(), *table.sw) : kSkip;
    for (const auto& [action, packets] : table.regions) {
      Automaton meeting = model.automaton;
      for (State& state : meeting.states) state.observation = kDrop;
      for (const StateId id : table.states) {
        meeting.states[id].observation = spps.intersect(here, packets);
      }
      picker.pick(live_packets(spps, meeting)[0], action != drop_action());
    }
  }
  return picker.packets();
}

std::vector<std::string> field_names(const Schema& schema) {
  std::vector<std::string> names;
  names.reserve(schema.fields.size());
  for (const SchemaField& field : schema.fields) names.push_back(field.name);
  return names;
}

}  // namespace

VerifyReport verify_model(const Model& stored, const Config& given, WireOptions options) {
  if (stored.view != given.view || stored.schema.fields != given.schema.fields) {
    throw UserError(fmt::format(
        "the model has the view '{}' and the fields {}, but {} has '{}' and {}; use the config "
        "that the model was learned with",
        view_name(stored.view), fmt::join(field_names(stored.schema), ", "), given.path.string(),
        view_name(given.view), fmt::join(field_names(given.schema), ", ")));
  }
  Config config = given;
  extend_schema(config.schema, stored.schema);
  Model model = translate(stored, config.schema, std::make_shared<SppManager>());
  SppManager& spps = *model.spps;
  VerifyReport report{config.schema};
  if (model.status == Status::kInconclusive) {
    report.conclusive = false;
    report.notes.push_back(verdict_sentence(model));
    return report;
  }
  const Spp allowed = spps.intersect(model.scope, scope_test(spps, config));
  if (allowed == kDrop)
    throw UserError("the model's scope and the config's have no packet in common");
  if (allowed != model.scope) {
    report.notes.emplace_back(
        "Part of the model is outside the config's scope, and was not probed.");
  }
  model.scope = allowed;

  const std::vector<Packet> packets = covering_packets(model, Space(config));
  std::vector<Inquiry::Answer> expected;
  expected.reserve(packets.size());
  for (const Packet& packet : packets) {
    expected.push_back({predict(model, packet), spps.holds(model.balanced, packet)});
  }
  Inquiry inquiry(config, std::move(options));
  std::vector<Inquiry::Answer> seen = inquiry.ask(packets, expected);
  for (std::size_t i = 0; i < packets.size(); ++i) {
    if (seen[i].traces == expected[i].traces) continue;
    report.drifts.push_back({packets[i], std::move(expected[i].traces), std::move(seen[i].traces)});
  }
  report.schema = inquiry.wire().schema();
  report.probes = packets.size();
  report.packets_sent = inquiry.wire().packets_sent();
  return report;
}

std::string verify_text(const VerifyReport& report) {
  std::string text;
  for (std::size_t i = 0; i < std::min(report.drifts.size(), kMostDriftsShown); ++i) {
    text += labelled_traces(report.schema, "model  ", report.drifts[i].expected);
    text += labelled_traces(report.schema, "wire   ", report.drifts[i].seen);
    text += "\n";
  }
  if (!report.drifts.empty()) {
    text += fmt::format("Drift: {} of {} did not do what the model says.\n",
                        grouped(report.drifts.size()), counted(report.probes, "probe"));
  } else if (report.conclusive) {
    text += fmt::format("No drift: {} of the model's rules did what it says.\n",
                        counted(report.probes, "probe"));
  }
  for (const std::string& note : report.notes) text += printable(note) + "\n";
  return text;
}

Json verify_json(const VerifyReport& report) {
  Json drifts = Json::array();
  for (const Drift& drift : report.drifts) {
    drifts.push_back({{"packet", packet_json(report.schema, drift.packet)},
                      {"expected", traces_json(report.schema, drift.expected)},
                      {"seen", traces_json(report.schema, drift.seen)}});
  }
  return {{"drifts", std::move(drifts)},
          {"probes", report.probes},
          {"packets_sent", report.packets_sent},
          {"conclusive", report.conclusive},
          {"notes", report.notes}};
}

int exit_code(const VerifyReport& report) {
  if (!report.drifts.empty()) return kExitFound;
  return report.conclusive ? kExitDone : kExitInconclusive;
}

}  // namespace nkprobe
