// The sections that say how hard to probe: probing and equivalence.
#include <fmt/format.h>

#include <algorithm>
#include <cctype>

#include "agent/config/sections.hpp"
#include "agent/model/values.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr double kPoliteRate = 100;
constexpr double kPoliteBudgetSeconds = 3600;  // The default budget is this long at the set rate.
constexpr std::string_view kPoliteContact = "nkprobe test packet; contact its sender";
constexpr std::size_t kLongestContact = 120;
constexpr std::int64_t kLargestBudget = 1'000'000'000'000;

// `reset` and `warmup` may stand at the top level or under `probing`.
std::optional<YamlNode> find_in_either(const YamlNode& root, std::string_view key) {
  const std::optional<YamlNode> probing = root.find("probing");
  const std::optional<YamlNode> inner = probing ? probing->find(key) : std::nullopt;
  const std::optional<YamlNode> outer = root.find(key);
  if (inner && outer) inner->fail(quote(key) + " is also given at " + outer->where());
  return inner ? inner : outer;
}

std::vector<std::string> read_reset(const YamlNode& node) {
  if (node.is_scalar()) return {"/bin/sh", "-c", node.text()};
  std::vector<std::string> argv;
  for (const YamlNode& item : node.items()) argv.push_back(item.text());
  return argv;
}

// A time has a unit, and a bare number is packets.
Budget read_budget(const YamlNode& node) {
  const std::string_view text = trimmed(node.text());
  if (text.ends_with('M') || text.ends_with('k') || text.ends_with('K')) {
    node.fail(quote(text) +
              " is no budget; give packets in full, as in 100000, or a time, as in 5m");
  }
  if (text.empty() || std::isalpha(static_cast<unsigned char>(text.back())) == 0) {
    return {.packets = static_cast<std::uint64_t>(node.integer(1, kLargestBudget))};
  }
  const Budget budget{.time = node.duration()};
  if (budget.time.count() == 0) node.fail("a budget must be above 0");
  return budget;
}

void read_probing(const YamlNode& node, Probing& probing) {
  node.allow_keys({"rate", "timeout", "retries", "max_packets", "max_time", "max_ttl", "contact",
                   "reset", "warmup", "budget", "max_flows", "max_neighbours"});
  if (const auto at = node.find("budget")) probing.budget = read_budget(*at);
  if (const auto at = node.find("max_flows")) {
    probing.max_flows = static_cast<std::uint64_t>(at->integer(0, kLargestBudget));
    probing.max_flows_given = true;
  }
  if (const auto at = node.find("max_neighbours")) {
    probing.max_neighbours = static_cast<std::uint64_t>(at->integer(64, kLargestBudget));
  }
  if (const auto rate = node.find("rate")) {
    probing.rate = rate->number();
    if (probing.rate < 1 || probing.rate > 1e9) {
      rate->fail("'rate' is 1 to 1e9 packets a second, not " + quote(rate->text()));
    }
  }
  if (const auto timeout = node.find("timeout")) {
    probing.timeout = timeout->duration();
    if (probing.timeout.count() == 0 || probing.timeout > std::chrono::minutes(10)) {
      timeout->fail("'timeout' is above 0 and at most 10m, not " + quote(timeout->text()));
    }
  }
  if (const auto at = node.find("retries")) probing.retries = static_cast<int>(at->integer(0, 100));
  if (const auto at = node.find("max_ttl")) probing.max_ttl = static_cast<int>(at->integer(1, 64));
  if (const auto at = node.find("max_time")) probing.max_time = at->duration();
  if (const auto at = node.find("max_packets")) {
    probing.max_packets = static_cast<std::uint64_t>(at->integer(1, kLargestBudget));
  }
  if (const auto contact = node.find("contact")) {
    probing.contact = contact->text();
    if (probing.contact.size() > kLongestContact) {
      contact->fail(fmt::format("'contact' goes in every packet, and may have {} bytes at most",
                                kLongestContact));
    }
  }
}

double read_share(const YamlNode& node, std::string_view key) {
  const double share = node.number();
  if (share <= 0 || share >= 1) {
    node.fail(fmt::format("{} lies between 0 and 1, as in 0.99 or 99%, not at {}", quote(key),
                          quote(node.text())));
  }
  return share;
}

int read_resolution(Header header, const YamlNode& node) {
  const int bits = address_bits(header);
  if (bits == 0) {
    node.fail(quote(header_name(header)) + " has no prefixes; 'resolution' is for addresses");
  }
  const std::string& text = node.text();
  const Value length = node.located(
      [&] { return parse_value(Header::kOther, text.substr(text.starts_with('/') ? 1 : 0)); });
  if (length < 0 || length > bits) {
    node.fail(fmt::format("{} is no prefix length; {} takes 0 to {}", quote(text),
                          header_name(header), bits));
  }
  return static_cast<int>(length);
}

void read_equivalence(const YamlNode& node, Equivalence& equivalence) {
  node.allow_keys({"error", "confidence", "resolution"});
  if (const auto at = node.find("error")) equivalence.error = read_share(*at, "error");
  if (const auto at = node.find("confidence")) {
    equivalence.confidence = read_share(*at, "confidence");
  }
  if (const auto resolution = node.find("resolution")) {
    for (const auto& [key, value] : resolution->entries()) {
      const Header header = header_of_key(key);
      equivalence.resolution[header] = read_resolution(header, value);
    }
  }
}

}  // namespace

Budget parse_budget(const std::string& text) try {
  return read_budget(YamlNode::parse(text, "--budget"));
} catch (const UserError&) {
  throw UserError(fmt::format(
      "--budget cannot be {}; give packets, as in 100000, or a time, as in 5m", quote(text)));
}

void read_tuning(const YamlNode& root, bool polite, Config& config) {
  Probing& probing = config.probing;
  if (polite) {
    probing.rate = kPoliteRate;
    probing.contact = kPoliteContact;
  }
  if (const auto node = root.find("probing")) read_probing(*node, probing);
  if (polite && probing.max_packets == 0) {
    probing.max_packets = static_cast<std::uint64_t>(probing.rate * kPoliteBudgetSeconds);
  }
  if (const auto node = find_in_either(root, "reset")) probing.reset = read_reset(*node);
  if (const auto node = find_in_either(root, "warmup")) probing.warmup = node->boolean();
  if (const auto node = root.find("equivalence")) read_equivalence(*node, config.equivalence);
}

}  // namespace nkprobe
