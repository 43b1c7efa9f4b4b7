#include "agent/analysis/diff.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "agent/analysis/alike.hpp"
#include "agent/export/text.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/marks.hpp"
#include "agent/model/traces.hpp"
#include "agent/model/translate.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostDifferences = 1000;

std::string brief_text(const Model& model, Spp packets, Spp within) {
  const PacketSet set = packet_set(*model.spps, packets, within);
  return fmt::to_string(fmt::join(packet_set_lines(model.schema, set, 5), "; "));
}

void note_limits(const Model& own, const Model& translated, const Model& other,
                 std::string_view which, ModelDiff& diff) {
  SppManager& spps = *translated.spps;
  if (own.status == Status::kInconclusive) {
    diff.conclusive = false;
    diff.notes.push_back(fmt::format("The {} model is inconclusive: {}.", which, own.reason));
  }
  for (const SchemaField& field : diff.schema.fields) {
    if (own.schema.find(field.name) || field.header == Header::kFlow) continue;
    diff.notes.push_back(
        fmt::format("The {} model leaves out {}, and is taken to neither test nor change it.",
                    which, field.name));
  }
  const Spp alone = spps.subtract(translated.scope, other.scope);
  if (alone == kDrop) return;
  diff.notes.push_back(
      fmt::format("The scopes differ. Not compared, since only the {} model has it: {}.", which,
                  brief_text(translated, alone, translated.scope)));
}

void note_assumptions(const Coverage& first, const Coverage& second, ModelDiff& diff) {
  for (const auto& [header, value] : first.assumed) {
    const auto other = second.assumed.find(header);
    const bool matters = std::ranges::count(first.depends_on, header) > 0 ||
                         std::ranges::count(second.depends_on, header) > 0;
    if (!matters || other == second.assumed.end() || other->second == value) continue;
    diff.notes.push_back(
        fmt::format("The outcome depends on {}, which one model holds at {} and the other at {}.",
                    header, value, other->second));
  }
}

// A configuration does not settle which drops a device announces, and a version 1 model, which
// lists no assumptions, calls every drop silent.
bool replies_compare(const Model& a, const Model& b) {
  if (a.status == Status::kIntended || b.status == Status::kIntended) return a.status == b.status;
  const auto heeds_replies = [](const Model& model) {
    return !model.coverage.assumed.empty() || has_replies(model);
  };
  return heeds_replies(a) && heeds_replies(b);
}

// The packets of `among` that the models treat differently. Adds those that cannot be told to
// `unknown`.
Spp unlike_packets(const Model& a, const Model& b, Spp among, Spp& unknown) {
  SppManager& spps = *a.spps;
  const Spp strings =
      spps.intersect(among, live_packets(spps, exclusive_or(spps, a.automaton, b.automaton))[0]);
  const auto [alike, undecided] = alike_but_for_symbols(a, b, strings);
  unknown = spps.unite(unknown, undecided);
  return spps.unite(spps.subtract(strings, spps.unite(alike, undecided)),
                    spps.intersect(among, spps.exclusive_or(a.balanced, b.balanced)));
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
  const Model a = translate(first, diff.schema, first.spps);
  const Model b = translate(second, diff.schema, a.spps);
  note_limits(first, a, b, "first", diff);
  note_limits(second, b, a, "second", diff);

  SppManager& spps = *a.spps;
  const Spp both = spps.intersect(a.scope, b.scope);
  diff.conclusive = diff.conclusive && both != kDrop;
  note_assumptions(first.coverage, second.coverage, diff);
  Spp unknown = spps.intersect(
      both, spps.unite(packets_ending(a, End::kUnknown), packets_ending(b, End::kUnknown)));
  Spp unlike = unlike_packets(a, b, spps.subtract(both, unknown), unknown);
  if (!replies_compare(a, b) && (has_replies(a) || has_replies(b))) {
    const Spp fates = unlike_packets(without_replies(a), without_replies(b), unlike, unknown);
    if (const Spp replies = spps.subtract(unlike, spps.unite(fates, unknown)); replies != kDrop) {
      diff.notes.push_back(
          fmt::format("Not counted, since both models drop it and only the reply differs: {}.",
                      brief_text(a, replies, both)));
    }
    unlike = fates;
  }
  diff.unknown = packet_set(spps, unknown, both, kMostDifferences);
  if (unknown != kDrop) {
    diff.notes.push_back(fmt::format("Not compared, since what becomes of it is unknown: {}.",
                                     brief_text(a, unknown, both)));
  }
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
    text += wrapped(match_text(diff.schema, difference.packets), 4);
    text += labelled_traces(diff.schema, "  first   ", difference.first, difference.first_balanced);
    text +=
        labelled_traces(diff.schema, "  second  ", difference.second, difference.second_balanced);
  }
  if (!diff.complete) text += "There are more differences than these.\n";
  if (diff.differences.empty()) {
    text += diff.conclusive && diff.unknown.matches.empty()
                ? "The models treat alike every packet that is in both scopes.\n"
                : "No difference was found, but the comparison is inconclusive.\n";
  }
  for (const std::string& note : diff.notes) text += wrapped(printable(note), 4);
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
          {"conclusive", diff.conclusive && diff.unknown.matches.empty()},
          {"unknown", packet_set_json(diff.schema, diff.unknown)},
          {"notes", diff.notes}};
}

int exit_code(const ModelDiff& diff) {
  if (!diff.conclusive) return kExitInconclusive;
  if (!diff.differences.empty()) return kExitFound;
  return diff.unknown.matches.empty() ? kExitDone : kExitInconclusive;
}

}  // namespace nkprobe
