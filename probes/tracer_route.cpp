#include "probes/tracer_route.hpp"

#include <algorithm>

namespace nkprobe::probes {
namespace {

constexpr int kLongestRealPath = 32;  // A TTL this high runs out only in a loop.

using HopReplies = std::vector<std::optional<Sighting>>;

enum class Sender : std::uint8_t { kDestination, kRouter, kUnclear };

int count_of(const HopReplies& hops) { return static_cast<int>(hops.size()); }

// Routers that share an address still differ in how far their replies come.
bool same_router(const Sighting& a, const Sighting& b) {
  Headers aged = b.headers;
  aged.ttl = a.headers.ttl;
  aged.eth_src = a.headers.eth_src;
  aged.eth_dst = a.headers.eth_dst;
  return a.from == b.from && a.reply_ttl == b.reply_ttl && a.headers == aged;
}

// The most times that the path comes back to one router from elsewhere.
int most_returns(const HopReplies& hops) {
  int most = 0;
  for (std::size_t first = 0; first < hops.size(); ++first) {
    const std::optional<Sighting>& router = hops[first];
    if (!router) continue;
    int returns = 0;
    bool away = false;
    for (const std::optional<Sighting>& hop : std::span(hops).subspan(first)) {
      const bool here = hop && same_router(*router, *hop);
      if (here && away) ++returns;
      away = !here;
    }
    most = std::max(most, returns);
  }
  return most;
}

bool is_quotation(const Sighting& reply) { return reply.kind == SightingKind::kUnreachable; }

// The TTL at which the reply first comes.
int first_ttl(const Replies& replies) {
  if (replies.is_measured()) return replies.fall.value_or(0) + 1;
  const bool unlimited = replies.reply && !is_quotation(*replies.reply);
  if (unlimited && replies.end_ttl != 0) return static_cast<int>(replies.end_ttl);
  const int unseen = replies.ttl_rewritten ? 0 : replies.fall.value_or(0);
  return std::max(count_of(replies.hops), unseen) + 1;
}

// A filter that acts after the TTL check answers one TTL later than its router's time-exceeded
// does, but from no further away.
bool comes_from_last_routers(const Replies& replies) {
  const std::optional<int> place = replies.senders_place();
  return place && !replies.ttl_rewritten && *place >= count_of(replies.hops) &&
         *place < first_ttl(replies);
}

struct Comparison {
  bool passes = false;      // Another port gets past whoever replied.
  bool tried = false;       // Another port gets as far as the last router that answered.
  bool may_pass = false;    // So it seems, but NAT or another path could be the cause.
  bool alike = false;       // Another port is answered from as far away...
  bool owner_near = false;  // ...and from the destination's own address.
};

void compare_port(const Replies& own, int distance, const Replies& other, Comparison& found) {
  const Address destination = own.probe.headers.dst;
  const auto answers = [&](std::size_t index) {
    return index < other.hops.size() ? other.hops[index] : std::nullopt;
  };
  const std::optional<Sighting> last = own.hops.empty() ? std::nullopt : own.hops.back();
  const std::optional<Sighting> twin = last ? answers(own.hops.size() - 1) : std::nullopt;
  const bool same_path = !last || (twin && twin->from == last->from);
  for (auto index = static_cast<std::size_t>(first_ttl(own)) - 1; index < other.hops.size();
       ++index) {
    const std::optional<Sighting> hop = answers(index);
    if (!hop || other.distance(*hop).value_or(distance) < distance) continue;
    (same_path && hop->from != destination ? found.passes : found.may_pass) = true;
  }
  // A loop that is entered beyond the last router leads through whoever replied.
  const bool circles = other.expiry || other.circles();
  if (circles && same_path && other.hops.size() > own.hops.size()) found.may_pass = true;
  if (!other.reply) return;
  const int its_distance = other.distance(*other.reply).value_or(distance);
  found.may_pass = found.may_pass || its_distance > distance;
  if (its_distance != distance) return;
  found.alike = true;
  found.owner_near = found.owner_near || other.reply->from == destination;
}

Comparison compare_ports(const Replies& own, const Sighting& reply,
                         std::span<const Replies> others) {
  Comparison found;
  const Headers& sent = own.probe.headers;
  for (const Replies& other : others) {
    const Headers& its = other.probe.headers;
    if (its.protocol == sent.protocol && (its.dport == sent.dport || !has_ports(its.protocol))) {
      continue;
    }
    found.tried = found.tried || other.hops.size() >= own.hops.size();
    found.passes = found.passes || !other.exits.empty();
    compare_port(own, own.distance(reply).value_or(first_ttl(own) - 1), other, found);
  }
  return found;
}

Sender sender_of(const Replies& replies, const Sighting& reply, std::span<const Replies> others) {
  const bool accepted = reply.reply == ReplyKind::kAccepted;
  if (!replies.needs_other_ports()) return accepted ? Sender::kDestination : Sender::kRouter;
  const Comparison ports = compare_ports(replies, reply, others);
  // A proxy accepts in the destination's name, and may or may not connect to it.
  if (accepted) return ports.passes || ports.may_pass ? Sender::kUnclear : Sender::kDestination;
  const bool own_address = reply.from == replies.probe.headers.dst;
  if (ports.passes) return Sender::kRouter;
  if (comes_from_last_routers(replies)) {
    // Or the destination's way back is shorter than the last router's.
    return ports.may_pass || !own_address ? Sender::kRouter : Sender::kUnclear;
  }
  if (ports.may_pass) return Sender::kUnclear;
  if (!own_address) return ports.owner_near ? Sender::kDestination : Sender::kUnclear;
  // Any router that the TTL steps missed could have forged a reset.
  const bool unheard = first_ttl(replies) > count_of(replies.hops) + 1 && ports.tried;
  const bool placed = !replies.suspect && !unheard &&
                      replies.senders_place().value_or(first_ttl(replies)) == first_ttl(replies);
  return placed || is_quotation(reply) || ports.alike ? Sender::kDestination : Sender::kUnclear;
}

void add_gap(Route& route) {
  if (route.gaps.empty() || route.gaps.back() != route.hops.size()) {
    route.gaps.push_back(route.hops.size());
  }
}

// An address names no hop if NAT gave it, or if another router on the path has answered from it.
bool is_borrowed(const Replies& replies, const HopReplies& before, const Sighting& hop) {
  if (hop.from == replies.probe.headers.dst) return true;
  const auto first = std::ranges::find_if(
      before, [&](const std::optional<Sighting>& it) { return it && it->from == hop.from; });
  return first != before.end() && first->value_or(hop).reply_ttl != hop.reply_ttl;
}

void read_hops(const Replies& replies, Route& route) {
  const HopReplies& hops = replies.hops;
  int longest_detour = 0;  // Routers more on the way back than on the way there.
  for (std::size_t i = 0; i < hops.size(); ++i) {
    std::optional<Sighting> hop = hops[i];
    const std::optional<Sighting> next = i + 1 < hops.size() ? hops[i + 1] : std::nullopt;
    if (hop && next && hop->headers.ttl == 0 && same_router(*hop, *next)) {
      // The router before it forwarded a TTL of 0, or took two off.
      if (replies.distance(*hop).value_or(0) > static_cast<int>(i)) {
        route.hops.emplace_back();
      } else {
        add_gap(route);
      }
      continue;
    }
    if (!hop) {
      route.hops.emplace_back();
      continue;
    }
    const int detour = replies.distance(*hop).value_or(0) - static_cast<int>(i);
    if (detour > longest_detour) add_gap(route);
    longest_detour = std::max(longest_detour, detour);
    if (!route.hops.empty() && route.hops.back() && same_router(*hop, *route.hops.back())) {
      add_gap(route);
      continue;
    }
    if (is_borrowed(replies, route.hops, *hop)) route.anonymous.push_back(route.hops.size());
    route.hops.push_back(hop);
  }
}

// An answer does not show what became of the TTL, but another port's error from as far away does.
bool other_ports_show_hidden_hops(const Replies& own, std::span<const Replies> others) {
  if (own.fall || !own.reply) return false;
  const std::optional<int> distance = own.distance(*own.reply);
  return std::ranges::any_of(others, [&](const Replies& other) {
    return other.reply && other.fall && other.distance(*other.reply) == distance &&
           (other.ttl_rewritten || *other.fall < distance.value_or(0));
  });
}

// Adds the routers between the last one that answered and the end.
void read_last_hops(const Replies& replies, std::size_t max_ttl, Route& route) {
  const int heard = count_of(replies.hops);
  const int most = static_cast<int>(max_ttl);
  int routers = first_ttl(replies) - 1;
  bool hidden = replies.ttl_rewritten || replies.fall.value_or(heard) < heard;
  if (!replies.exits.empty()) {
    const int stepped = static_cast<int>(replies.end_ttl) - 1;
    routers = hidden ? std::max(heard, stepped) : replies.fall.value_or(heard);
    hidden = hidden || stepped > routers;
  } else if (replies.senders_place().value_or(0) > routers + 1) {
    hidden = true;
    if (replies.fall) routers = heard;
  } else if (replies.end_ttl == 0 && !replies.is_measured()) {
    hidden = true;
    route.too_long = !replies.fall;
    routers = heard;
  }
  route.too_long = route.too_long || routers > most;
  const int silent = std::max(0, std::min(routers, most) - heard);
  route.hops.resize(route.hops.size() + static_cast<std::size_t>(silent));
  if (route.too_long) route.hops.emplace_back();
  if (hidden || route.too_long) add_gap(route);
}

void read_silence(const Replies& replies, std::size_t max_ttl, Route& route) {
  route.loops = replies.circles();
  if (route.loops) return;
  if (replies.expiry && replies.probe.headers.ttl >= kLongestRealPath) {
    const bool stays = replies.hops.size() > 1 && route.hops.size() < replies.hops.size() &&
                       replies.hops.back() && same_router(*replies.hops.back(), *replies.expiry);
    route.loops = !stays;
    if (stays) route.doubt = Doubt::kExpiry;
    return;
  }
  if (replies.muted) route.doubt = Doubt::kLimited;
  route.too_long = replies.hops.size() >= max_ttl;
  if (route.too_long) route.hops.emplace_back();
}

}  // namespace

void Replies::note(std::size_t ttl, std::span<const Sighting> sightings) {
  const bool had_exits = !exits.empty();
  bool first_end = true;
  for (const Sighting& sighting : sightings) {
    if (sighting.kind == SightingKind::kTimeExceeded) {
      if (ttl > hops.size()) hops.resize(ttl);
      (ttl == 0 ? expiry : hops[ttl - 1]) = sighting;
      continue;
    }
    const bool copy = sighting.kind == SightingKind::kCopy;
    if (!copy && sighting.kind != SightingKind::kAnswer && !is_quotation(sighting)) continue;
    if (copy && !had_exits) exits.push_back(sighting);
    if (!copy && !reply) reply = sighting;
    if ((!copy && !exits.empty()) || !std::exchange(first_end, false)) continue;
    if (ttl != 0 && (end_ttl == 0 || ttl < end_ttl)) end_ttl = ttl;
    if (sighting.kind == SightingKind::kAnswer) continue;
    const int fell = (ttl == 0 ? probe.headers.ttl : static_cast<int>(ttl)) - sighting.headers.ttl;
    ttl_rewritten =
        ttl_rewritten || fell < 0 || fell >= kLongestRealPath || fell != fall.value_or(fell);
    fall = fall.value_or(fell);
  }
}

bool Replies::circles() const { return !ended() && most_returns(hops) >= (expiry ? 1 : 2); }

std::optional<int> Replies::distance(const Sighting& sighting) const {
  if (sighting.point != probe.port || sighting.reply_ttl == 0) return std::nullopt;
  for (const int initial : {32, 64, 128}) {
    if (sighting.reply_ttl <= initial) return initial - sighting.reply_ttl;
  }
  return 255 - sighting.reply_ttl;
}

std::optional<int> Replies::senders_place() const {
  const std::optional<int> own = reply ? distance(*reply) : std::nullopt;
  if (!own) return std::nullopt;
  const std::optional<int> last = hops.empty() || !hops.back() ? -1 : distance(*hops.back());
  return last ? std::optional(count_of(hops) + *own - *last) : std::nullopt;
}

bool Replies::has_hosts_error() const {
  if (!exits.empty() || !reply || reply->reply != ReplyKind::kPortUnreachable) return false;
  const Address from = reply->from;
  return from == probe.headers.dst ||
         std::ranges::none_of(hops, [&](const auto& hop) { return hop && hop->from == from; });
}

bool Replies::is_measured() const {
  return exits.empty() && fall && !ttl_rewritten && *fall >= count_of(hops) &&
         senders_place() == *fall + 1;
}

bool Replies::shows_hidden_hops() const {
  return ttl_rewritten || (exits.empty() && senders_place().value_or(0) > first_ttl(*this));
}

bool Replies::needs_other_ports() const {
  if (!exits.empty() || !reply) return false;
  if (reply->reply == ReplyKind::kAccepted) return comes_from_last_routers(*this);
  return reply->reply == ReplyKind::kReset || has_hosts_error();
}

Route read_route(const Replies& replies, std::span<const Replies> other_ports,
                 std::size_t max_ttl) {
  Route route{.exits = replies.exits, .endless = replies.endless};
  read_hops(replies, route);
  if (replies.exits.empty()) {
    if (!replies.reply) {
      read_silence(replies, max_ttl, route);
      return route;
    }
    const Sender sender = sender_of(replies, *replies.reply, other_ports);
    if (sender == Sender::kRouter) {
      // It has the hops of a silent drop, since a router that limits its ICMP often makes it one.
      route.refusal = replies.reply->reply;
      return route;
    }
    route.answered = sender == Sender::kDestination;
    if (is_quotation(*replies.reply)) route.arrived = replies.reply->headers;
    if (!route.answered) route.doubt = Doubt::kSender;
  }
  read_last_hops(replies, max_ttl, route);
  if (other_ports_show_hidden_hops(replies, other_ports)) add_gap(route);
  return route;
}

}  // namespace nkprobe::probes
