#include "agent/analysis/diff.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "agent/export/text.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/translate.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostDifferences = 1000;

void note_limits(const Model& own, const Model& translated, const Model& other,
                 std::string_view which, ModelDiff& diff) {
  SppManager& spps = *translated.spps;
  if (own.status == Status::kInconclusive) {
    diff.conclusive = false;
    diff.notes.push_back(fmt::format("The {} model is inconclusive: {}.", which, own.reason));
  }
  for (const SchemaField& field : diff.schema.fields) {
    if (own.schema.find(field.name)) continue;
    diff.notes.push_back(
        fmt::format("The {} model leaves out {}, and is taken to neither test nor change it.",
                    which, field.name));
  }
  const Spp alone = spps.subtract(translated.scope, other.scope);
  if (alone == kDrop) return;
  diff.notes.push_back(fmt::format(
      "The scopes differ. Not compared, since only the {} model has it: {}.", which,
      fmt::join(packet_set_lines(diff.schema, packet_set(spps, alone, translated.scope), 5),
                "; ")));
}

// One match for each range of its first field with several, so that each gets its own example.
std::vector<Match> by_range(const Schema& schema, const Match& match) {
  for (std::size_t i = 0; i < match.size(); ++i) {
    if (address_bits(schema.fields[match[i].field].header) == 0) continue;
    std::vector<Match> parts;
    for (const Range& range : match[i].values.ranges()) {
      Match& part = parts.emplace_back();
      for (const Condition& condition : match) {
        part.push_back(
            {condition.field, &condition == &match[i] ? ValueSet(range) : condition.values});
      }
    }
    return parts;
  }
  return {match};
}

}  // namespace

ModelDiff diff_models(const Model& first, const Model& second) {
  if (first.view != second.view) {
    throw UserError(fmt::format(
        "the models cannot be compared: one has the view '{}' and the other '{}'; learn both with "
        "the same 'taps' or 'trace'",
        view_name(first.view), view_name(second.view)));
  }
  ModelDiff diff{first.schema};
  extend_schema(diff.schema, second.schema);
  Model a = first;
  a.schema = diff.schema;
  const Model b = translate(second, diff.schema, a.spps);
  note_limits(first, a, b, "first", diff);
  note_limits(second, b, a, "second", diff);

  SppManager& spps = *a.spps;
  const Spp both = spps.intersect(a.scope, b.scope);
  diff.conclusive = diff.conclusive && both != kDrop;
  const Spp unlike = spps.intersect(
      both, spps.unite(live_packets(spps, exclusive_or(spps, a.automaton, b.automaton))[0],
                       spps.exclusive_or(a.balanced, b.balanced)));
  const PacketSet set = packet_set(spps, unlike, both, kMostDifferences);
  diff.complete = set.complete;
  for (const Match& whole : set.matches) {
    for (Match& match : by_range(diff.schema, whole)) {
      diff.complete = diff.complete && diff.differences.size() < kMostDifferences;
      if (diff.differences.size() == kMostDifferences) break;
      const Packet example = least_packet(spps, spps.intersect(unlike, match_test(spps, match)),
                                          diff.schema.fields.size());
      diff.differences.push_back({std::move(match), example, predict(a, example),
                                  predict(b, example), spps.holds(a.balanced, example),
                                  spps.holds(b.balanced, example)});
    }
  }
  return diff;
}

std::string diff_text(const ModelDiff& diff) {
  std::string text;
  for (const Difference& difference : diff.differences) {
    text += match_text(diff.schema, difference.packets) + "\n";
    text += labelled_traces(diff.schema, "  first   ", difference.first, difference.first_balanced);
    text +=
        labelled_traces(diff.schema, "  second  ", difference.second, difference.second_balanced);
  }
  if (!diff.complete) text += "There are more differences than these.\n";
  if (diff.differences.empty()) {
    text += diff.conclusive ? "The models treat alike every packet that is in both scopes.\n"
                            : "No difference was found, but the comparison is inconclusive.\n";
  }
  for (const std::string& note : diff.notes) text += printable(note) + "\n";
  return text;
}

Json diff_json(const ModelDiff& diff) {
  Json list = Json::array();
  for (const Difference& difference : diff.differences) {
    list.push_back({{"packets", match_json(diff.schema, difference.packets)},
                    {"example", packet_json(diff.schema, difference.example)},
                    {"first", traces_json(diff.schema, difference.first)},
                    {"second", traces_json(diff.schema, difference.second)},
                    {"first_balanced", difference.first_balanced},
                    {"second_balanced", difference.second_balanced}});
  }
  return {{"differences", std::move(list)},
          {"complete", diff.complete},
          {"conclusive", diff.conclusive},
          {"notes", diff.notes}};
}

int exit_code(const ModelDiff& diff) {
  if (!diff.conclusive) return kExitInconclusive;
  return diff.differences.empty() ? kExitDone : kExitFound;
}

}  // namespace nkprobe
