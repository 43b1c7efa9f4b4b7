#include "agent/model/outcome.hpp"
#include "agent/model/symbols.hpp"

#include <algorithm>

namespace nkprobe {

Packet rewritten(Packet packet, const Rewrite& rewrite) {
  for (const Change& change : rewrite) {
    packet[change.field] = change.counts_down ? packet[change.field] - change.value : change.value;
  }
  return packet;
}

Rewrite rewrite_between(const Schema& schema, const Packet& sent, const Packet& seen) {
  Rewrite rewrite;
  for (FieldId field = 0; field < sent.size(); ++field) {
    const Header header = schema.fields[field].header;
    if (header == Header::kIpTtl && seen[field] < sent[field]) {
      rewrite.push_back({field, true, sent[field] - seen[field]});
    } else if (is_place(header) || seen[field] != sent[field]) {
      rewrite.push_back({field, false, seen[field]});
    }
  }
  return rewrite;
}

std::vector<Trace> traces_of(const Schema& schema, const Outcome& outcome, const Packet& sent) {
  std::vector<Trace> traces;
  for (const Path& path : outcome.paths) {
    Trace& trace = traces.emplace_back(Trace{path.end, {sent}, path.reply});
    for (const Rewrite& hop : path.hops) trace.hops.push_back(rewritten(sent, hop));
    resolve_symbols(schema, trace);
  }
  std::sort(traces.begin(), traces.end());
  traces.erase(std::unique(traces.begin(), traces.end()), traces.end());
  return traces;
}

OutcomeId OutcomeTable::intern(Outcome outcome) {
  std::vector<Path>& paths = outcome.paths;
  std::sort(paths.begin(), paths.end());
  paths.erase(std::unique(paths.begin(), paths.end()), paths.end());
  // In sorted order, a path's continuations come straight after it.
  for (std::size_t i = paths.size(); i-- > 1;) {
    const Path& shorter = paths[i - 1];
    if (shorter.end == End::kDropped && shorter.hops.size() < paths[i].hops.size() &&
        std::equal(shorter.hops.begin(), shorter.hops.end(), paths[i].hops.begin())) {
      paths.erase(paths.begin() + static_cast<std::ptrdiff_t>(i) - 1);
    }
  }
  outcome.balanced = outcome.balanced && paths.size() > 1;
  const auto [at, added] = ids_.try_emplace(std::move(outcome), static_cast<OutcomeId>(size()));
  if (added) by_id_.push_back(&at->first);
  return at->second;
}

}  // namespace nkprobe
