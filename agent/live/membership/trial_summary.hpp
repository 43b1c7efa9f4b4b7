// What several trials of one packet say together.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "agent/model/outcome.hpp"

namespace nkprobe {

// Whether loss, or a reply that did not come, could make `whole` look like `part`.
bool covers(const Path& whole, const Path& part);
bool covers(const Outcome& whole, const Outcome& part);

bool has_drop(const Outcome& outcome);
bool has_delivery(const Outcome& outcome);
// Whether some other outcome could look like this one through loss.
bool may_be_cut_short(const Outcome& outcome);
// Whether both come to the same traces for this packet, as a symbol and its value do.
bool same_for(const Schema& schema, const Packet& sent, const Outcome& a, const Outcome& b);

struct TrialSummary {
  // Every path that no other one covers. It is balanced if two of them were never seen together,
  // which tells branches from copies.
  OutcomeId outcome = kSilence;
  bool cut_short = false;          // Some trial shows loss.
  bool lasting = true;             // Each path was still seen in the later half of the trials.
  std::vector<std::size_t> shown;  // How many trials show each path; empty if they all agree.
};

// `trials` are in the order of sending, and not empty.
TrialSummary summarise_trials(OutcomeTable& outcomes, std::span<const OutcomeId> trials);

}  // namespace nkprobe
