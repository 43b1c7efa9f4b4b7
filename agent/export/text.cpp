#include "agent/export/text.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <utility>

#include "agent/model/symbols.hpp"
#include "agent/model/values.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostPrefixesOfARange = 3;

Match places_first(const Schema& schema, Match match) {
  std::stable_partition(match.begin(), match.end(),
                        [&](const auto& it) { return is_place(schema.fields[it.field].header); });
  return match;
}

std::string assignment_text(const Schema& schema, FieldId field, Value value) {
  return printable(schema.fields[field].name + "=" + schema.format(field, value));
}

// A later hop can match on the symbol that an earlier one assigned.
std::vector<std::string> value_texts(const Schema& schema, FieldId field, const ValueSet& values) {
  if (schema.plain_numbers || values.empty() || values.highest() < kAnyValue) {
    return schema.format(field, values);
  }
  std::vector<Range> plain;
  std::vector<std::string> symbols;
  for (const Range& range : values.ranges()) {
    if (range.lo == range.hi && is_symbol(range.lo)) {
      symbols.push_back(schema.format(field, range.lo));
    } else {
      plain.push_back(range);
    }
  }
  std::vector<std::string> texts = schema.format(field, ValueSet(std::move(plain)));
  texts.insert(texts.end(), symbols.begin(), symbols.end());
  return texts;
}

// A scope is often all but a few addresses, which as prefixes would fill the screen.
std::vector<std::string> range_texts(const Schema& schema, FieldId field, const ValueSet& values) {
  if (!has_prefixes(schema.fields[field].header)) return value_texts(schema, field, values);
  std::vector<std::string> texts;
  const ValueSet addresses = values & ValueSet(header_range(schema.fields[field].header));
  for (const Range& range : addresses.ranges()) {
    std::vector<std::string> prefixes = schema.format(field, ValueSet(range));
    if (prefixes.size() > kMostPrefixesOfARange) {
      const Header header = schema.fields[field].header;
      prefixes = {format_value(header, range.lo) + "-" + format_value(header, range.hi)};
    }
    texts.insert(texts.end(), prefixes.begin(), prefixes.end());
  }
  return texts;
}

using ValueSpelling = std::vector<std::string> (*)(const Schema&, FieldId, const ValueSet&);

std::string spelt_match(const Schema& schema, const Match& match, ValueSpelling spell) {
  std::vector<std::string> words;
  for (const auto& [field, values] : places_first(schema, match)) {
    words.push_back(fmt::format("{}={}", schema.fields[field].name,
                                fmt::join(spell(schema, field, values), ",")));
  }
  return words.empty() ? "any" : printable(fmt::to_string(fmt::join(words, " ")));
}

std::vector<std::string> lines_of(const Schema& schema, const PacketSet& set, std::size_t most,
                                  ValueSpelling spell) {
  std::vector<std::string> lines;
  for (std::size_t i = 0; i < std::min(most, set.matches.size()); ++i) {
    lines.push_back(spelt_match(schema, set.matches[i], spell));
  }
  if (set.matches.size() > most || !set.complete) {
    lines.push_back(fmt::format("and {}{} more", set.complete ? "" : "over ",
                                grouped(set.matches.size() - lines.size())));
  }
  return lines;
}

}  // namespace

std::string match_text(const Schema& schema, const Match& match) {
  return spelt_match(schema, match, value_texts);
}

Json match_json(const Schema& schema, const Match& match) {
  Json json = Json::object();
  for (const auto& [field, values] : places_first(schema, match)) {
    json[schema.fields[field].name] = value_texts(schema, field, values);
  }
  return json;
}

Json packet_set_json(const Schema& schema, const PacketSet& set) {
  Json json = Json::array();
  for (const Match& match : set.matches) json.push_back(match_json(schema, match));
  return json;
}

std::vector<std::string> packet_set_lines(const Schema& schema, const PacketSet& set,
                                          std::size_t most) {
  return lines_of(schema, set, most, value_texts);
}

std::string ending_text(End end, Reply reply) {
  return reply == Reply::kNone ? std::string(end_name(end))
                               : fmt::format("rejected ({})", reply_name(reply));
}

std::string trace_text(const Schema& schema, const Trace& trace) {
  std::string text = schema.format(trace.hops[0]);
  for (std::size_t i = 1; i < trace.hops.size(); ++i) {
    std::vector<std::string> place;
    std::string changes;
    for (FieldId field = 0; field < schema.fields.size(); ++field) {
      const Value value = trace.hops[i][field];
      if (!is_place(schema.fields[field].header)) {
        if (value != trace.hops[i - 1][field]) {
          changes += " " + assignment_text(schema, field, value);
        }
      } else if (schema.plain_numbers || value != kUnknownPort) {
        place.push_back(printable(schema.format(field, value)));
      }
    }
    if (place.empty() && changes.empty()) place.emplace_back("same");
    text += fmt::format(" ->{}{}{}", place.empty() ? "" : " ", fmt::join(place, ":"), changes);
  }
  return fmt::format("{}, {}", text, ending_text(trace.end, trace.reply));
}

std::string labelled_traces(const Schema& schema, std::string label,
                            const std::vector<Trace>& traces, bool balanced) {
  std::string text;
  for (const Trace& trace : traces) {
    text += label + trace_text(schema, trace) + (balanced ? " (balanced)\n" : "\n");
    label.assign(label.size(), ' ');
  }
  return text;
}

std::vector<std::string> scope_lines(const Model& model) {
  if (model.scope == kDrop) return {"no packet"};
  return lines_of(model.schema, packet_set(*model.spps, model.scope), 8, range_texts);
}

}  // namespace nkprobe
