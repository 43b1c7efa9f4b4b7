#include "probes/connections.hpp"

#include <algorithm>

namespace nkprobe::probes {

void Connections::on_accepted(PointId port, const Headers& flow, std::uint32_t acknowledged) {
  Reset reset{port, flow, acknowledged};
  reset.flow.ttl = std::max(flow.ttl, Headers{}.ttl);
  listeners_[key_of(flow)].last_reset = reset;
  resets_.push_back(reset);
}

bool Connections::take_turn(const Headers& flow, std::uint32_t index) {
  Listener& listener = listeners_.at(key_of(flow));
  if (listener.busy) listener.waiting.push_back(index);
  return !std::exchange(listener.busy, true);
}

std::optional<std::uint32_t> Connections::end_turn(const Headers& flow) {
  Listener& listener = listeners_.at(key_of(flow));
  listener.busy = !listener.waiting.empty();
  if (!listener.busy) return std::nullopt;
  const std::uint32_t next = listener.waiting.back();
  listener.waiting.pop_back();
  return next;
}

void Connections::reset_again(const Headers& flow) {
  resets_.push_back(listeners_.at(key_of(flow)).last_reset);
}

void Connections::end_all_turns() {
  for (auto& [key, listener] : listeners_) listener = {listener.last_reset};
}

}  // namespace nkprobe::probes
