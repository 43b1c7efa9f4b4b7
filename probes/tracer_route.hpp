// From the replies to one flow's TTL steps to its route. Sends nothing.
//
// Two counts of routers are compared throughout: the TTL that a probe needs to get somewhere, and
// the TTL that a reply from there loses on its way back. Where they differ, something hides.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "probes/trial_log.hpp"

namespace nkprobe::probes {

// Why the end of a route is not known.
enum class Doubt : std::uint8_t {
  kNone,
  kSender,   // A reply came, from the destination or from a device on the way.
  kExpiry,   // The TTL runs out at one router, however high it is.
  kLimited,  // The destination limits its ICMP too tightly for silence to mean anything.
};

struct Route {
  std::vector<std::optional<Sighting>> hops;  // Time-exceeded replies by router; none if unseen.
  std::vector<Sighting> exits;                // Copies that were captured at ports.
  bool answered = false;                      // The destination itself answered.
  bool loops = false;                         // The TTL runs out, however high it is.
  bool endless = false;                       // Copies never stopped coming.
  // After each of these numbers of hops, in order, come routers that could not be counted, or none.
  std::vector<std::size_t> gaps;
  // The hops, in order, whose address is the destination's or an earlier router's.
  std::vector<std::size_t> anonymous;
  std::optional<Headers> arrived;        // As the answer quoted it, if it did.
  ReplyKind refusal = ReplyKind::kNone;  // What a device that did not accept the packet said.
  Doubt doubt = Doubt::kNone;
  bool too_long = false;  // It has more than max_ttl routers, and the rest are one unseen hop.
};

// What came back for a probe, and for copies of it with lower TTLs.
struct Replies {
  Probe probe;
  std::vector<std::optional<Sighting>> hops;  // Time-exceeded replies by TTL, up to the last.
  std::vector<Sighting> exits;
  std::optional<Sighting> reply;   // The first answer or unreachable.
  std::optional<Sighting> expiry;  // The time-exceeded reply to the full TTL.
  std::optional<int> fall;         // Of the TTL, by the end, where a copy or a quotation shows it.
  bool ttl_rewritten = false;      // It fell by different amounts, or rose.
  std::size_t end_ttl = 0;         // The lowest TTL that got to the end; zero if only the full one.
  bool endless = false;
  bool muted = false;  // Its destination stopped answering what it had answered before.
  // Other probes have shown hidden routers after its last one, or a firewall that replies alike.
  bool suspect = false;

  void note(std::size_t ttl, std::span<const Sighting> sightings);  // Zero is the full TTL.

  bool ended() const { return !exits.empty() || reply.has_value(); }
  bool circles() const;
  // How many routers the reply passed, if it came back to the port that sent the probe.
  std::optional<int> distance(const Sighting& sighting) const;
  // The TTL at which the sender of `reply` lies, going by the reply's own TTL.
  std::optional<int> senders_place() const;
  // The reply is an ICMP error that the destination may have sent.
  bool has_hosts_error() const;
  // A quotation and the reply's own TTL agree on the length of the path.
  bool is_measured() const;
  // The TTL was rewritten after the last router that answered, or the reply came from further away.
  bool shows_hidden_hops() const;
  // Who sent the reply cannot be told without the replies to other ports of that address.
  bool needs_other_ports() const;
};

Route read_route(const Replies& replies, std::span<const Replies> other_ports, std::size_t max_ttl);

}  // namespace nkprobe::probes
