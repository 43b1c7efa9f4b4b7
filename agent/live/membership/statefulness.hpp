// Finding out whether a target remembers earlier packets in a way that the wire's fresh flows and
// announced hosts do not get round.
#pragma once

#include <functional>
#include <vector>

#include "agent/live/membership/retrying_prober.hpp"

namespace nkprobe {

// A packet, and one that could be the other direction of its flow, sent from another port.
struct Exchange {
  Packet subject;
  Packet mirror;
};

// Up to `count` exchanges in scope that `wanted` accepts. No subject is another's mirror.
std::vector<Exchange> draw_exchanges(const Config& config, const Space& space, Random random,
                                     std::size_t count,
                                     const std::function<bool(const Exchange&)>& wanted = {});

// Sends the subjects, then their mirrors, then the subjects again. Throws TargetChanged, with the
// witness and the remedies, if a subject's fate is no longer the same.
void test_for_state(RetryingProber& prober, const Space& space,
                    const std::vector<Exchange>& exchanges);

}  // namespace nkprobe
