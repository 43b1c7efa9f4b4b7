// A host that differs from its network is alive, and may well run a service.
#include <set>
#include <utility>

#include "agent/live/equivalence/plan.hpp"
#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {
namespace {

constexpr Unsigned kFewHosts = 8;  // Each of a run this short may be a host of its own.

class HostScan : public Stage {
 public:
  HostScan(PacketChooser& chooser, std::uint64_t allowance)
      : Stage("services of single hosts"),
        chooser_(chooser),
        space_(chooser.space()),
        service_(space_.schema().find(Header::kL4Dport)),
        allowance_(allowance) {}

  void fill(std::vector<Packet>& batch, std::size_t count) override {
    const Header first = space_.schema().fields[space_.varied()[0]].header;
    if (!service_ || space_.domain(*service_).last() == 0 || !has_prefixes(first)) return;
    if (waiting_.empty()) find_hosts(Unsigned{1} << usual_free_bits(first));
    while (batch.size() < count && !waiting_.empty() && given_ < allowance_) {
      scan(waiting_.back(), batch);
      waiting_.pop_back();
    }
  }

 private:
  // Each in the context that showed its boundary.
  void find_hosts(Unsigned network) {
    for (const Gap& gap : chooser_.gaps(0)) {
      const Diagram::Node& root = chooser_.chart().diagram().nodes[gap.node];
      const ValueSet& values = space_.domain(gap.field).values();
      for (const std::size_t run : {root.run_of(gap.lo), root.run_of(gap.hi)}) {
        const Value lo = root.starts[run];
        const Value hi = run + 1 == root.starts.size()
                             ? values.highest()
                             : values.floor(root.starts[run + 1] - 1).value();
        const Unsigned last = distance(lo, hi);
        if (last >= network - 1) continue;
        for (Unsigned i = 0; i <= (last < kFewHosts ? last : 0); ++i) {
          const Value host = advance(lo, i);
          if (!values.contains(host) || !seen_.emplace(gap.node, host).second) continue;
          waiting_.emplace_back(gap.packet)[gap.field] = host;
        }
      }
    }
  }

  void scan(Packet packet, std::vector<Packet>& batch) {
    const std::size_t before = batch.size();
    const std::optional<FieldId> transport = chooser_.transport_field();
    for (const Value port : well_known_ports()) {
      if (!space_.domain(*service_).values().contains(port)) continue;
      packet[*service_] = port;
      for (std::size_t side = 0; side < (transport ? kTransports.size() : 1); ++side) {
        if (transport) packet[*transport] = kTransports.at(side);
        batch.push_back(packet);
      }
    }
    given_ += batch.size() - before;
  }

  PacketChooser& chooser_;
  const Space& space_;
  std::optional<FieldId> service_;
  std::uint64_t allowance_;
  std::uint64_t given_ = 0;
  std::set<std::pair<NodeId, Value>> seen_;
  std::vector<Packet> waiting_;
};

}  // namespace

std::unique_ptr<Stage> scan_hosts(PacketChooser& chooser, std::uint64_t allowance) {
  return std::make_unique<HostScan>(chooser, allowance);
}

}  // namespace nkprobe
