#include "agent/text/yaml.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

struct Unit {
  std::string_view name;
  double factor;
};

constexpr auto kMagnitudes = std::to_array<Unit>({{"", 1}, {"k", 1e3}, {"K", 1e3}, {"M", 1e6}});
constexpr auto kMicroseconds = std::to_array<Unit>({{"us", 1},
                                                    {"µs", 1},
                                                    {"ms", 1e3},
                                                    {"s", 1e6},
                                                    {"sec", 1e6},
                                                    {"secs", 1e6},
                                                    {"second", 1e6},
                                                    {"seconds", 1e6},
                                                    {"m", 6e7},
                                                    {"min", 6e7},
                                                    {"mins", 6e7},
                                                    {"minute", 6e7},
                                                    {"minutes", 6e7},
                                                    {"h", 3.6e9},
                                                    {"hour", 3.6e9},
                                                    {"hours", 3.6e9},
                                                    {"d", 8.64e10}});

// Takes a number from the front of `text`, and the blanks after it.
std::optional<double> take_number(std::string_view& text) {
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || !std::isfinite(value)) return std::nullopt;
  text = trimmed(text.substr(static_cast<std::size_t>(end - text.data())));
  return value;
}

template <std::size_t N>
std::optional<double> factor_of(const std::array<Unit, N>& units, std::string_view name) {
  for (const Unit& unit : units) {
    if (unit.name == name) return unit.factor;
  }
  return std::nullopt;
}

}  // namespace

bool YamlNode::is_null() const { return data_->kind == Data::Kind::kNull; }
bool YamlNode::is_scalar() const { return data_->kind == Data::Kind::kScalar; }
bool YamlNode::is_list() const { return data_->kind == Data::Kind::kList; }
bool YamlNode::is_map() const { return data_->kind == Data::Kind::kMap; }

std::string YamlNode::where() const { return fmt::format("{}:{}", *data_->file, data_->line); }

void YamlNode::fail(const std::string& message) const { throw UserError(where() + ": " + message); }

void YamlNode::fail_expecting(std::string_view wanted) const {
  std::string found = data_->text.empty() ? "nothing" : quote(data_->text);
  if (is_list()) found = "a list";
  if (is_map()) found = "keys and values";
  const std::string subject = data_->key.empty() ? "this file" : quote(data_->key);
  fail(fmt::format("{} needs {}, but has {}", subject, wanted, found));
}

const std::string& YamlNode::text() const {
  if (data_->text.empty()) fail_expecting("one value");
  return data_->text;
}

bool YamlNode::boolean() const {
  const std::string word = lowercase(data_->text);
  if (word == "true" || word == "yes" || word == "on") return true;
  if (word == "false" || word == "no" || word == "off") return false;
  fail_expecting("true or false");
}

double YamlNode::number() const {
  std::string digits = data_->text;
  std::erase(digits, '_');
  std::string_view rest = digits;
  const std::optional<double> value = take_number(rest);
  if (value && rest == "%") return *value / 100;
  const std::optional<double> factor = factor_of(kMagnitudes, rest);
  if (!value || !factor || !std::isfinite(*value * *factor)) {
    fail_expecting("a number such as 10000 or 0.5");
  }
  return *value * *factor;
}

std::int64_t YamlNode::integer(std::int64_t least, std::int64_t most) const {
  constexpr double kLargestExact = 9e15;
  const double value = number();
  if (value != std::floor(value) || value < static_cast<double>(least) ||
      value > static_cast<double>(most) || std::abs(value) > kLargestExact) {
    fail_expecting(fmt::format("a whole number from {} to {}", least, most));
  }
  return static_cast<std::int64_t>(value);
}

std::chrono::microseconds YamlNode::duration() const {
  constexpr double kTenYears = 3.2e14;
  const std::string lower = lowercase(data_->text);
  if (lower == "0") return {};
  double total = 0;
  std::string_view rest = lower;
  do {
    const std::optional<double> count = take_number(rest);
    const std::string_view unit = rest.substr(0, rest.find_first_of(" 0123456789"));
    const std::optional<double> factor = factor_of(kMicroseconds, unit);
    if (!count || !factor || *count < 0) {
      fail_expecting("a time with its unit, such as 100ms, 2s or 10m");
    }
    total += *count * *factor;
    rest = trimmed(rest.substr(unit.size()));
  } while (!rest.empty());
  if (total > kTenYears) fail_expecting("a time of less than ten years");
  return std::chrono::microseconds(std::llround(total));
}

std::size_t YamlNode::choice(const std::vector<std::string>& choices) const {
  const auto found = std::find(choices.begin(), choices.end(), lowercase(text()));
  if (found == choices.end()) {
    fail(fmt::format("{} cannot be {}{}", quote(data_->key), quote(text()),
                     suggestion(text(), choices)));
  }
  return static_cast<std::size_t>(found - choices.begin());
}

std::vector<YamlNode> YamlNode::items() const {
  return is_list() || is_null() ? data_->items : std::vector<YamlNode>{*this};
}

const std::vector<YamlNode::Entry>& YamlNode::entries() const {
  if (!is_map() && !is_null()) fail_expecting("keys and values, as in 'key: value'");
  return data_->entries;
}

void YamlNode::allow_keys(const std::vector<std::string>& keys) const {
  for (const Entry& entry : entries()) {
    const std::string& key = entry.key.text();
    if (key.starts_with("x-") || std::find(keys.begin(), keys.end(), key) != keys.end()) continue;
    const bool unspaced = entry.value.is_null() && key.find(':') != std::string::npos;
    entry.key.fail("unknown key " + quote(key) +
                   (unspaced ? "; YAML needs a space after the colon" : suggestion(key, keys)));
  }
}

std::optional<YamlNode> YamlNode::find(std::string_view key) const {
  for (const Entry& entry : entries()) {
    if (entry.key.text() == key) return entry.value;
  }
  return std::nullopt;
}

void YamlNode::require_version(int known, std::string_view kind) const {
  const std::optional<YamlNode> version = find("version");
  if (!version || version->number() == known) return;
  version->fail(fmt::format("this nkprobe reads {} of version {}, not {}", kind, known,
                            quote(version->text())));
}

YamlNode YamlNode::at(std::string_view key) const {
  const std::optional<YamlNode> value = find(key);
  if (!value) fail(fmt::format("the key {} is missing", quote(key)));
  return *value;
}

}  // namespace nkprobe
