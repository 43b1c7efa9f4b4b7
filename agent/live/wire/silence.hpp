// Which silence the target's unanswered solicitations explain.
//
// A packet for a host that was asked for is held, and so is any other for that host's subnet. One
// that is routed through a next hop shows nothing of it, so then every silent packet may be held.
// A host that was probed may also be a next hop, which only an experiment rules out.
#pragma once

#include <string>
#include <vector>

#include "agent/config/config.hpp"
#include "agent/model/held.hpp"
#include "probes/prober.hpp"

namespace nkprobe {

// `only_hosts`: none of the neighbours is a next hop, unless its own entry says so.
std::vector<Held> held_packets(const Config& config,
                               const std::vector<probes::UnansweredNeighbour>& neighbours,
                               bool only_hosts);
// A sentence for each port, with the addresses and the remedy.
std::vector<std::string> neighbour_notes(
    const Config& config, const std::vector<probes::UnansweredNeighbour>& neighbours);

class SilenceWatch {
 public:
  SilenceWatch(const Config& config, probes::Station& station, probes::Prober& prober);

  void note_silent(const probes::Probe& probe);
  // Lets the target give up on its neighbours, and sends the silent probes that no host explains
  // again. If the target then asks for nobody, those were dropped.
  void sort_out();
  std::vector<Held> held() const;
  std::vector<std::string> notes() const;  // Why those are held.

 private:
  bool any_unanswered() const { return station_.neighbours().unanswered_count() > 0; }

  const Config& config_;
  probes::Station& station_;
  probes::Prober& prober_;
  probes::Time started_;
  bool routed_;
  std::vector<probes::Probe> unsorted_;
  bool too_many_ = false;
  bool next_hop_ = false;
};

}  // namespace nkprobe
