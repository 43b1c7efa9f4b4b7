// The experiments that tell a constant from a copy, a prefix map and a value that the target chose.
#include <algorithm>
#include <array>

#include "agent/live/membership/neighbourhood.hpp"
#include "agent/live/membership/symbolic_rewrites.hpp"
#include "agent/model/symbols.hpp"

namespace nkprobe {
namespace {

constexpr std::array<std::pair<Header, Header>, 4> kOpposites{
    {{Header::kEthSrc, Header::kEthDst},
     {Header::kIpSrc, Header::kIpDst},
     {Header::kIpv6Src, Header::kIpv6Dst},
     {Header::kL4Sport, Header::kL4Dport}}};
constexpr std::size_t kFewTwins = 4;
constexpr std::size_t kManyTwins = 16;
constexpr std::size_t kRepeats = 3;
constexpr int kDisorder =
    4;  // Changes among that many twins. Two rules' ranges make no more than 3.

bool is_source(Header header) {
  return std::ranges::count(kOpposites, header, &std::pair<Header, Header>::first) > 0;
}

bool is_of_flow(Header header) {
  return has_prefixes(header) || header == Header::kL4Sport || header == Header::kL4Dport;
}

class RewriteSearch {
 public:
  RewriteSearch(const Space& space, const OutcomeTable& outcomes, const SendTrials& send,
                const SeenRewrite& seen)
      : space_(space),
        outcomes_(outcomes),
        send_(send),
        seen_(seen),
        header_(space.schema().fields[seen.field].header) {}

  RewriteFinding run() {
    std::optional<Value> symbol = copy();
    if (!symbol && has_prefixes(header_)) symbol = prefix_map();
    if (!symbol && is_of_flow(header_) && is_chosen()) symbol = kAnyValue;
    finding_.symbol = symbol.value_or(seen_.value);
    return std::move(finding_);
  }

 private:
  // A packet like the one that was seen, and the new value that it had at the same place.
  struct Twin {
    Packet packet;
    Value value;
  };

  std::optional<Value> value_in(OutcomeId trial) const {
    const std::vector<Rewrite>& wanted = seen_.path.hops;
    const auto same_place = [&](const Rewrite& a, const Rewrite& b) {
      return assigned_in(a, space_.switch_field()) == assigned_in(b, space_.switch_field()) &&
             assigned_in(a, space_.port_field()) == assigned_in(b, space_.port_field());
    };
    std::optional<Value> found;
    for (const Path& path : outcomes_[trial].paths) {
      if (path.hops.size() < wanted.size()) continue;
      const Rewrite& hop = path.hops[wanted.size() - 1];
      if (!same_place(hop, wanted.back()) || found == seen_.value) continue;
      // Copies may leave by one port with different values.
      if (const auto value = assigned_in(hop, seen_.field)) found = value;
    }
    return found;
  }

  // Those that took another way, or kept the field as it was, are left out.
  std::vector<Twin> ask(const std::vector<Packet>& packets) {
    std::vector<Twin> twins;
    if (packets.empty()) return twins;
    const std::vector<OutcomeId> trials = send_(packets);
    for (std::size_t i = 0; i < packets.size(); ++i) {
      finding_.packets.push_back(packets[i]);
      finding_.trials.push_back(trials[i]);
      if (const auto value = value_in(trials[i])) twins.push_back({packets[i], *value});
    }
    return twins;
  }

  std::vector<Packet> along(FieldId field, std::size_t size) const {
    if (!carries(space_.schema(), seen_.sent, field)) return {};
    std::vector<Packet> packets = block_around(space_, seen_.sent, field, size);
    std::erase(packets, seen_.sent);
    return packets;
  }

  std::optional<Value> copy() {
    const std::optional<FieldId> from = opposite_field(space_.schema(), seen_.field);
    if (!from || seen_.sent[*from] != seen_.value) return std::nullopt;
    const auto follows = [&](const Twin& twin) { return twin.value == twin.packet[*from]; };
    if (std::ranges::none_of(ask(along(*from, 2 * kFewTwins)), follows)) return std::nullopt;
    return copy_symbol(space_.schema().fields[*from].header);
  }

  // The highest of these bits that the new address takes over from the old, or -1.
  int highest_kept(int from, int to) {
    std::vector<Packet> packets;
    for (int bit = from; bit < to; ++bit) {
      // Each goes twice, in case one is lost.
      if (const auto twin = flipped(space_, seen_.sent, seen_.field, bit)) {
        packets.insert(packets.end(), 2, *twin);
      }
    }
    int highest = -1;
    for (const Twin& twin : ask(packets)) {
      const Value flip = twin.packet[seen_.field] ^ seen_.sent[seen_.field];
      if ((twin.value ^ seen_.value) == flip) highest = std::max(highest, lowest_bit(flip));
    }
    return highest;
  }

  static int lowest_bit(Value value) {
    int bit = 0;
    while ((value >> bit & 1) == 0) ++bit;
    return bit;
  }

  std::optional<Value> prefix_map() {
    const int agreeing = lowest_bit(seen_.sent[seen_.field] ^ seen_.value);
    const int low = highest_kept(0, std::min(agreeing, 2));
    if (low < 0) return std::nullopt;
    const int bits = address_bits(header_);
    const int length =
        std::min(bits - 1 - std::max(low, highest_kept(2, agreeing)), kLongestMappedPrefix);
    if (bits - length > agreeing) return std::nullopt;
    return prefix_map_symbol(header_, {seen_.value, length});
  }

  bool differs(const std::vector<Twin>& twins) const {
    return std::ranges::any_of(twins, [&](const Twin& twin) { return twin.value != seen_.value; });
  }
  bool agrees(const std::vector<Twin>& twins) const {
    return std::ranges::count(twins, seen_.value, &Twin::value) > 0;
  }
  bool chose(const std::vector<Twin>& twins) {
    for (const Twin& twin : twins) finding_.others.push_back(twin.value);
    return true;
  }

  bool is_chosen() {
    const std::vector<Twin> repeats = ask(std::vector(kRepeats, seen_.sent));
    if (differs(repeats)) return chose(repeats);
    if (header_ == Header::kL4Sport) return is_chosen_port();
    return std::ranges::any_of(space_.varied(), [&](FieldId field) {
      const Header header = space_.schema().fields[field].header;
      // A destination that follows from the destination is a table, as of port forwards.
      if (!is_of_flow(header) || (!is_source(header_) && !is_source(header))) return false;
      if (!differs(ask(along(field, kFewTwins)))) return false;
      const std::vector<Twin> twins = ask(along(field, kManyTwins));
      int changes = 0;
      std::set<Value> values;
      for (std::size_t i = 0; i < twins.size(); ++i) {
        changes += i > 0 && twins[i].value != twins[i - 1].value ? 1 : 0;
        values.insert(twins[i].value);
      }
      // So is a source of its own for each source.
      const bool table = field == seen_.field && values.size() == twins.size();
      return changes >= kDisorder && !table && chose(twins);
    });
  }

  // A NAT keeps a flow's port, so only other flows show whether the port is a constant.
  bool is_chosen_port() {
    if (agrees(ask(along(seen_.field, kFewTwins)))) return false;
    std::vector<Packet> packets;
    for (const FieldId field : space_.varied()) {
      if (field == seen_.field || !is_of_flow(space_.schema().fields[field].header)) continue;
      for (Packet& packet : along(field, kFewTwins)) packets.push_back(std::move(packet));
    }
    const std::optional<FieldId> source = source_address(space_.schema());
    const std::vector<Twin> twins = ask(packets);
    if (source && assigned_in(seen_.path.hops.back(), *source)) {
      // A NAT may give one source the same port for every destination, but not a second source.
      const std::vector<Packet> sources = along(*source, kFewTwins);
      return !agrees(twins) || differs(twins) || (!sources.empty() && !agrees(ask(sources)));
    }
    return !agrees(twins) && (!packets.empty() || differs(ask(along(seen_.field, kFewTwins))));
  }

  const Space& space_;
  const OutcomeTable& outcomes_;
  const SendTrials& send_;
  const SeenRewrite& seen_;
  Header header_;
  RewriteFinding finding_;
};

}  // namespace

RewriteFinding explain_rewrite(const Space& space, const OutcomeTable& outcomes,
                               const SendTrials& send, const SeenRewrite& seen) {
  return RewriteSearch(space, outcomes, send, seen).run();
}

std::optional<FieldId> opposite_field(const Schema& schema, FieldId field) {
  const Header header = schema.fields[field].header;
  for (const auto& [source, destination] : kOpposites) {
    if (header == source) return schema.find(destination);
    if (header == destination) return schema.find(source);
  }
  return std::nullopt;
}

std::optional<FieldId> source_address(const Schema& schema) {
  const std::optional<FieldId> field = schema.find(Header::kIpSrc);
  return field ? field : schema.find(Header::kIpv6Src);
}

std::optional<Value> assigned_in(const Rewrite& hop, FieldId field) {
  const auto change = std::ranges::find(hop, field, &Change::field);
  if (change == hop.end()) return std::nullopt;
  return change->value;
}

}  // namespace nkprobe
