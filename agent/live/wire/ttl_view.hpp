// The outcomes of probes under `trace: ttl`.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "agent/live/wire/assembler.hpp"
#include "probes/tracer.hpp"

namespace nkprobe {

// What a route says of its probe. Routers that are new get switch names from the assembler.
Outcome outcome_of_route(const Config& config, const Framing& framing, Assembler& assembler,
                         const probes::Probe& probe, const probes::Route& route);

// Probes that differ from this one in their port or protocol, and that the config allows.
std::vector<probes::Probe> other_ports(const Config& config, const probes::Probe& probe);

class TtlView {
 public:
  struct Traced {
    OutcomeId outcome = kSilence;
    bool endless = false;  // Copies never stopped coming.
  };

  TtlView(const Config& config, const Framing& framing, Assembler& assembler,
          OutcomeTable& outcomes, probes::Prober& prober, probes::Station& station);

  std::vector<Traced> trace(std::span<const probes::Probe> probes);
  void forget() { tracer_.forget(); }      // No path is taken from memory until it is traced again.
  std::vector<std::string> notes() const;  // Limits of what was seen.

 private:
  const Config& config_;
  const Framing& framing_;
  Assembler& assembler_;
  OutcomeTable& outcomes_;
  probes::Tracer tracer_;
  std::set<std::string_view> notes_;
};

}  // namespace nkprobe
