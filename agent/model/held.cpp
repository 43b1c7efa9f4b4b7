#include "agent/model/held.hpp"

#include <absl/strings/str_split.h>
#include <fmt/format.h>

#include <algorithm>

#include "agent/model/values.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {

std::string held_line(const Held& held) {
  std::string sw = held.sw ? decimal(*held.sw) : "any";
  if (!held.header) return sw;
  return fmt::format("{} {} {} {}", sw, header_name(*held.header),
                     format_value(*held.header, held.values.lo),
                     format_value(*held.header, held.values.hi));
}

Held held_of_line(const std::string& line) try {
  const std::vector<std::string> words = absl::StrSplit(line, ' ');
  Held held;
  if (words[0] != "any") held.sw = parse_value(Header::kOther, words[0]);
  if (words.size() == 4) held.header = find_header(words[1]);
  if (held.header)
    held.values = {parse_value(*held.header, words[2]), parse_value(*held.header, words[3])};
  return held;
} catch (const UserError&) {
  return {};
}

void mark_held(const std::vector<Held>& held, Model& model) {
  if (held.empty()) return;
  SppManager& spps = *model.spps;
  const FieldId port = model.schema.field_named("pt");
  Spp waiting = kDrop;
  for (const Held& each : held) {
    const std::optional<FieldId> field =
        each.header ? model.schema.find(*each.header) : std::nullopt;
    const Spp here = each.sw ? spps.test(model.schema.field_named("sw"), *each.sw) : kSkip;
    waiting = spps.unite(
        waiting, field ? spps.intersect(here, spps.test(*field, ValueSet(each.values))) : here);
  }
  for (State& state : model.automaton.states) {
    const Spp silent =
        spps.sequence(spps.sequence(waiting, state.observation), spps.test(port, kDropPort));
    state.observation = spps.unite(spps.subtract(state.observation, silent),
                                   spps.sequence(silent, spps.assign(port, kUnknownEndPort)));
  }
}

void mark_held(const std::vector<Held>& held, const Schema& schema, std::vector<Trace>& traces) {
  for (Trace& trace : traces) {
    const auto holds = [&](const Held& each) {
      const Packet& last = trace.hops.back();
      const std::optional<FieldId> field = each.header ? schema.find(*each.header) : std::nullopt;
      return (!each.sw || last[schema.field_named("sw")] == *each.sw) &&
             (!field || each.values.contains(last[*field]));
    };
    if (trace.end == End::kDropped && trace.reply == Reply::kNone &&
        std::ranges::any_of(held, holds))
      trace.end = End::kUnknown;
  }
}

}  // namespace nkprobe
