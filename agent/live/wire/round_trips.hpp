// The reply to a probe as it arrived, and whether that gets back as the answer to what was sent.
#pragma once

#include <optional>
#include <span>

#include "probes/trial_log.hpp"

namespace nkprobe {

// What the host at the port would send: a SYN-ACK, an echo reply, or the mirror image. `own` is
// what that port sends by default. Nothing answers a reset, or an ICMP message that is no request.
std::optional<probes::Probe> reply_to(const probes::Sighting& arrival, const probes::Headers& own);

// Whether these sightings of such a reply show it back at the sender's port, as its client expects
// it.
bool came_back(const probes::Probe& sent, std::span<const probes::Sighting> of_reply);

// Whether these sightings of the probe itself show that a real host has answered it first.
bool host_answered(const probes::Probe& sent, std::span<const probes::Sighting> of_probe);

}  // namespace nkprobe
