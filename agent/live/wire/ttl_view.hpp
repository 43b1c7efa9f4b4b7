// The outcomes of probes under `trace: ttl`.
#pragma once

#include <string>
#include <vector>

#include "agent/live/wire/assembler.hpp"
#include "probes/tracer.hpp"

namespace nkprobe {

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
  OutcomeId assemble(const probes::Probe& probe, const probes::Route& route);
  HopName name_of(probes::Address router);

  const Config& config_;
  const Framing& framing_;
  Assembler& assembler_;
  OutcomeTable& outcomes_;
  probes::Tracer tracer_;
};

}  // namespace nkprobe
