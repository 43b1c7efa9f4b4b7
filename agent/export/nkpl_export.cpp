// A model as NKPL, in nkprobe's dialect or in the subset that KATch reads.
#include <absl/strings/ascii.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <set>

#include "agent/export/export.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/marks.hpp"
#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"
#include "agent/model/values.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr Unsigned kMostListedValues = 4096;

std::string ascii_only(std::string text) {
  std::ranges::replace_if(
      text, [](char c) { return c < ' ' || c > '~'; }, '?');
  return std::string(trimmed(text));
}

std::string sum_of(const std::vector<std::string>& terms, std::string_view gap = " ") {
  if (terms.empty()) return "drop";
  return fmt::to_string(fmt::join(terms, fmt::format("{}+ ", gap)));
}

// How one field's tests and assignments are written.
class FieldSpelling {
 public:
  // `starts` are the values at which the field's behaviour can change.
  FieldSpelling(const Schema& schema, FieldId field, bool katch, const std::set<Value>& starts)
      : schema_(schema), field_(field), katch_(katch), name_(schema.fields[field].name) {
    if (!katch) return;
    std::erase_if(name_, [](char c) { return !absl::ascii_isalnum(c); });
    const bool taken = name_ != schema.fields[field].name && schema.find(name_);
    if (name_.empty() || !absl::ascii_isalpha(name_[0]) || taken) {
      name_ = fmt::format("f{}x", field);
    }
    if (starts.empty()) return;
    const Value lo = *starts.begin();
    const Value hi = *starts.rbegin();
    if (lo > INT32_MIN && hi < INT32_MAX && distance(lo, hi) <= kMostListedValues) return;
    classes_.assign(starts.begin(), starts.end());
    classes_.insert(classes_.begin(), kMinValue);
  }

  std::string legend() const {
    const SchemaField& field = schema_.fields[field_];
    std::string text;
    const auto explain = [&](const std::string& number, const std::string& meaning) {
      if (number == meaning) return;
      text += fmt::format("-- @{}={} is {} {}\n", name_, number, ascii_only(field.name),
                          katch_ ? ascii_only(meaning) : printable(meaning));
    };
    for (std::size_t i = 0; i < classes_.size(); ++i) {
      const Value hi = i + 1 < classes_.size() ? classes_[i + 1] - 1 : kMaxValue;
      const ValueSet real = ValueSet({classes_[i], hi}) & ValueSet(header_range(field.header));
      if (stands_for_rewrite(classes_[i])) {
        explain(std::to_string(i), "with a value that the target chooses");
      } else if (!real.empty()) {
        explain(std::to_string(i), fmt::to_string(fmt::join(schema_.format(field_, real), ",")));
      }
    }
    if (classes_.empty() && is_place(field.header)) {
      const Names& names = field.header == Header::kSwitch ? schema_.switches : schema_.ports;
      for (const auto& [value, name] : names.all()) explain(decimal(value), name);
    }
    return text;
  }

  std::string assignment(Value value) const {
    if (!katch_ && stands_for_rewrite(value)) return fmt::format("@{}:=chosen", name_);
    return fmt::format("@{}:={}", name_, literal(classes_.empty() ? value : class_of(value)));
  }

  // Empty if every value passes.
  std::string test(ValueSet values) const {
    if (!classes_.empty()) {
      std::vector<Range> numbers;
      for (const Range& range : values.ranges()) {
        numbers.push_back({class_of(range.lo), class_of(range.hi)});
      }
      values = ValueSet(std::move(numbers));
    } else if (katch_ && values.contains(kMinValue) != values.contains(kMaxValue)) {
      throw UserError(fmt::format("KATch cannot test {} against a range that has no end",
                                  quote(schema_.fields[field_].name)));
    }
    const bool negated = values.contains(kMinValue) && values.contains(kMaxValue);
    if (negated) values = values.complement();
    std::vector<std::string> terms;
    for (const Range& range : values.ranges()) {
      for (const std::string& text : literals(range)) {
        terms.push_back(fmt::format("@{}{}={}", name_, negated ? "!" : "", text));
      }
    }
    if (negated || terms.size() == 1) return fmt::to_string(fmt::join(terms, ";"));
    return "(" + sum_of(terms, terms.size() > 8 ? "\n    " : " ") + ")";
  }

 private:
  Value class_of(Value value) const {
    return std::ranges::upper_bound(classes_, value) - classes_.begin() - 1;
  }

  bool stands_for_rewrite(Value value) const {
    return !schema_.plain_numbers && value == kAnyValue;
  }

  bool is_address(Value value) const {
    const Header header = schema_.fields[field_].header;
    return !katch_ && address_bits(header) != 0 && header_range(header).contains(value);
  }

  std::string literal(Value value) const {
    return is_address(value) ? format_value(schema_.fields[field_].header, value) : decimal(value);
  }

  std::vector<std::string> literals(Range range) const {
    if (range.lo == range.hi) return {literal(range.lo)};
    if (katch_) {
      std::vector<std::string> each;
      for (Value value = range.lo; value <= range.hi; ++value) each.push_back(decimal(value));
      return each;
    }
    if (is_address(range.lo) && is_address(range.hi)) {
      std::vector<std::string> prefixes = schema_.format(field_, ValueSet(range));
      if (prefixes.size() == 1 && prefixes[0].find('/') != std::string::npos) return prefixes;
    }
    return {literal(range.lo) + ".." + literal(range.hi)};
  }

  const Schema& schema_;
  FieldId field_;
  bool katch_;
  std::string name_;
  std::vector<Value> classes_;  // Where each numbered range starts; empty if values are kept.
};

class NkplWriter {
 public:
  NkplWriter(const Schema& schema, const SppManager& spps, const std::vector<Spp>& roots,
             bool katch)
      : spps_(spps) {
    std::vector<std::set<Value>> starts(schema.fields.size());
    for (const Spp node : nodes_below(spps, roots)) {
      std::set<Value>& own = starts[spps.field(node)];
      for (const Run& run : spps.runs(node)) {
        own.insert(run.lo);
        for (const auto& [value, child] : run.assignments) own.insert({value, advance(value, 1)});
      }
      own.erase(kMinValue);
    }
    for (FieldId field = 0; field < starts.size(); ++field) {
      text_ += fields_.emplace_back(schema, field, katch, starts[field]).legend();
    }
  }

  std::string relation(Spp node) {
    if (node == kDrop || node == kSkip) return node == kDrop ? "drop" : "skip";
    if (const auto known = names_.find(node); known != names_.end()) return known->second;
    const FieldSpelling& field = fields_[spps_.field(node)];
    std::vector<std::string> terms;
    for (const Branch& branch : branches_of(spps_, node)) {
      std::vector<std::string> steps{field.test(branch.values)};
      if (branch.assigned) steps.push_back(field.assignment(*branch.assigned));
      if (branch.child != kSkip) steps.push_back(relation(branch.child));
      std::erase(steps, "");
      terms.push_back(steps.empty() ? "skip" : fmt::to_string(fmt::join(steps, ";")));
    }
    const std::string body = sum_of(terms, "\n  ");
    return names_[node] = terms.size() == 1 && body.size() < 60 ? body : bind(body);
  }

  // For each state, the strings that lead to it. States are eliminated from the last to the first.
  std::vector<std::string> approaches(const Automaton& automaton) {
    const std::size_t count = automaton.states.size();
    std::vector<std::map<std::size_t, std::string>> out(count);
    for (std::size_t from = 0; from < count; ++from) {
      for (const auto& [to, label] : automaton.states[from].transitions) {
        add_way(out[from][to], relation(label) + ";dup");
      }
    }
    std::vector<std::string> circles(count);
    for (std::size_t k = count; k-- > 0;) {
      if (out[k].contains(k)) circles[k] = ";(" + out[k][k] + ")*";
      for (std::size_t from = 0; from < k; ++from) {
        if (!out[from].contains(k)) continue;
        for (const auto& [to, way] : out[k]) {
          if (to < k) add_way(out[from][to], bind(out[from][k] + circles[k] + ";" + way));
        }
      }
    }
    std::vector<std::string> ways{circles[0].empty() ? "" : circles[0].substr(1) + ";"};
    for (std::size_t k = 1; k < count; ++k) {
      std::vector<std::string> terms;
      for (std::size_t from = 0; from < k; ++from) {
        if (out[from].contains(k)) terms.push_back(ways[from] + out[from][k] + circles[k]);
      }
      ways.push_back(bind(sum_of(terms)) + ";");
    }
    return ways;
  }

  std::string strings(const Automaton& automaton, const std::vector<std::string>& approaches) {
    std::vector<std::string> terms;
    for (std::size_t id = 0; id < automaton.states.size(); ++id) {
      const Spp observation = automaton.states[id].observation;
      if (observation != kDrop) terms.push_back(approaches[id] + relation(observation));
    }
    return sum_of(terms);
  }

  void define(std::string_view name, const std::string& body) {
    text_ += fmt::format("{} = {}\n", name, body);
  }
  const std::string& text() const { return text_; }

 private:
  std::string bind(const std::string& body) {
    std::string name = fmt::format("part{}", ++parts_);
    define(name, body);
    return name;
  }

  void add_way(std::string& ways, const std::string& way) {
    ways = ways.empty() ? way : bind(ways + " + " + way);
  }

  const SppManager& spps_;
  std::vector<FieldSpelling> fields_;
  absl::flat_hash_map<Spp, std::string> names_;
  std::size_t parts_ = 0;
  std::string text_;
};

// NetKAT assigns only constants, so the export has a reserved number where the model has a symbol.
std::string symbols_preface(const Model& model, bool katch) {
  std::string text;
  bool chosen = false;
  for (const auto& [field, symbols] : symbols_in(model)) {
    const std::string& name = model.schema.fields[field].name;
    for (const Range& range : symbols.ranges()) {
      for (Value symbol = range.lo; symbol <= range.hi; ++symbol) {
        chosen = chosen || symbol == kAnyValue;
        if (symbol == kAnyValue) continue;
        const std::string meaning =
            fmt::format("{} {}", copied_header(symbol) ? "a copy of" : "a prefix map into",
                        model.schema.format(field, symbol));
        if (katch) {
          throw UserError(
              fmt::format("KATch cannot express this model: it sets {} to {}", name, meaning));
        }
        const Header header = model.schema.fields[field].header;
        text += fmt::format("-- NetKAT cannot express {}: @{}:={} stands in for it.\n", meaning,
                            name, format_value(header, symbol));
      }
    }
  }
  if (!chosen || katch) return text;
  return text + fmt::format("-- A stand-in for a value that the target chooses.\nchosen = {}\n",
                            decimal(kAnyValue));
}

std::string model_as_nkpl(const Model& model, bool katch) {
  const Automaton delivered = traces_ending(model, End::kDelivered);
  const std::string preface = symbols_preface(model, katch);
  auto undelivered = undelivered_traces(model);
  if (!has_replies(model) && packets_ending(model, End::kUnknown) == kDrop) undelivered.resize(1);
  const Spp looping = packets_ending(model, End::kLoop);
  std::vector<Spp> roots = handles_of(model.automaton);
  roots.insert(roots.end(), {model.scope, model.balanced, looping});
  if (const std::optional<FieldId> port =
          undelivered.size() > 1 ? marked_port(model) : std::nullopt) {
    roots.push_back(model.spps->assign(*port, kDropPort));
  }
  NkplWriter writer(model.schema, *model.spps, roots, katch);
  const std::vector<std::string> approaches = writer.approaches(model.automaton);
  writer.define("scope", writer.relation(model.scope));
  writer.define("looping", writer.relation(looping));
  writer.define("balanced", writer.relation(model.balanced));
  for (const auto& [name, traces] : undelivered) {
    // KATch reads a name that starts with "drop" as that keyword.
    writer.define(katch && name == "dropped" ? "lost" : name, writer.strings(traces, approaches));
  }
  writer.define("model", writer.strings(delivered, approaches));
  return fmt::format("-- Status: {}. {}\n{}{}", status_name(model.status),
                     ascii_only(verdict_sentence(model)), preface, writer.text());
}

}  // namespace

std::string nkpl_text(const Model& model) { return model_as_nkpl(model, false); }
std::string katch_text(const Model& model) { return model_as_nkpl(model, true); }

std::string expression_text(const Schema& schema, const SppManager& spps,
                            const Automaton& automaton) {
  NkplWriter writer(schema, spps, handles_of(automaton), false);
  const std::size_t legend = writer.text().size();
  const std::string body = writer.strings(automaton, writer.approaches(automaton));
  return writer.text().substr(legend) + body;
}

}  // namespace nkprobe
