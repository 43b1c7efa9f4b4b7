// A host that differs from its network is alive, and may well run a service.
#include <deque>
#include <set>
#include <tuple>
#include <utility>

#include "agent/live/equivalence/plan.hpp"
#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {
namespace {

constexpr Unsigned kFewHosts = 8;  // Each of a run this short may be a host of its own.
constexpr Value kLastSystemPort = 1023;

class HostScan : public Stage {
 public:
  HostScan(PacketChooser& chooser, std::uint64_t allowance)
      : Stage("services of single hosts"),
        chooser_(chooser),
        space_(chooser.space()),
        service_(space_.schema().find(Header::kL4Dport)),
        allowance_(allowance) {}

  void fill(std::vector<Packet>& batch, std::size_t count) override {
    if (!service_ || space_.domain(*service_).last() == 0 || !has_prefixes(address_header()))
      return;
    if (waiting_.empty()) find_scans();
    while (batch.size() < count && !waiting_.empty() && given_ < allowance_) {
      const std::size_t before = batch.size();
      send(waiting_.front(), batch);
      given_ += batch.size() - before;
      waiting_.pop_front();
    }
  }

 private:
  struct Scan {
    Packet context;
    bool thorough = false;  // Every system port of its protocol, or else the well-known ones.
  };

  FieldId address() const { return space_.varied()[0]; }
  Header address_header() const { return space_.schema().fields[address()].header; }

  // The addresses that the chart treats as it does this packet's, and that follow each other.
  Range run_around(const Packet& packet) const {
    const Diagram::Node& root = chooser_.chart().diagram().nodes[space_.entry_of(packet)];
    const ValueSet& values = space_.domain(address()).values();
    const std::size_t run = root.run_of(packet[address()]);
    return {root.starts[run], run + 1 == root.starts.size()
                                  ? values.highest()
                                  : values.floor(root.starts[run + 1] - 1).value()};
  }

  // Each in the context that showed its boundary.
  std::vector<Packet> new_hosts() {
    const Unsigned network = Unsigned{1} << usual_free_bits(address_header());
    std::vector<Packet> hosts;
    for (const Gap& gap : chooser_.gaps(0)) {
      for (const Value side : {gap.lo, gap.hi}) {
        Packet packet = gap.packet;
        packet[address()] = side;
        const Range run = run_around(packet);
        const Unsigned last = distance(run.lo, run.hi);
        if (last >= network - 1) continue;
        for (Unsigned i = 0; i <= (last < kFewHosts ? last : 0); ++i) {
          packet[address()] = advance(run.lo, i);
          if (space_.domain(address()).values().contains(packet[address()]) &&
              seen_.emplace(gap.node, packet[address()]).second)
            hosts.push_back(packet);
        }
      }
    }
    return hosts;
  }

  // Where one port of a host is singled out, others may be too.
  void find_hosts_with_services() {
    const auto level = std::ranges::find(space_.varied(), *service_) - space_.varied().begin();
    const std::optional<FieldId> protocol = space_.schema().find(Header::kIpProto);
    for (const Gap& gap : chooser_.gaps(static_cast<std::size_t>(level))) {
      const Packet& packet = gap.packet;
      const Range run = run_around(packet);
      if (distance(run.lo, run.hi) >= kFewHosts) continue;
      const std::tuple side(space_.entry_of(packet), packet[space_.port_field()], packet[address()],
                            protocol ? packet[*protocol] : 0);
      if (searched_.insert(side).second) waiting_.push_back({packet, true});
    }
  }

  // What a host offers depends on the side that it is asked from, as with a port forward.
  void find_scans() {
    const std::vector<Packet> hosts = new_hosts();
    for (const Packet& host : hosts) waiting_.push_back({host});
    find_hosts_with_services();
    const FieldId port = space_.port_field();
    for (const Packet& host : hosts) {
      const Domain& ports = space_.domain(space_.entry_of(host), port);
      for (Unsigned i = 0; i <= ports.last(); ++i) {
        if (ports.at(i) != host[port])
          waiting_.emplace_back(Scan{host}).context[port] = ports.at(i);
      }
    }
  }

  void send(const Scan& scan, std::vector<Packet>& batch) const {
    Packet packet = scan.context;
    // A round trip can fail where its first packet gets through.
    if (const std::optional<FieldId> flow = space_.schema().find(Header::kFlow))
      packet[*flow] = space_.domain(*flow).values().lowest();
    const auto send_to = [&](Value port) {
      packet[*service_] = port;
      if (space_.domain(*service_).values().contains(port)) batch.push_back(packet);
    };
    if (scan.thorough) {
      for (Value port = 0; port <= kLastSystemPort; ++port) send_to(port);
      return;
    }
    const std::optional<FieldId> transport = chooser_.transport_field();
    for (std::size_t side = 0; side < (transport ? kTransports.size() : 1); ++side) {
      if (transport) packet[*transport] = kTransports.at(side);
      for (const Value port : well_known_ports()) send_to(port);
    }
  }

  PacketChooser& chooser_;
  const Space& space_;
  std::optional<FieldId> service_;
  std::uint64_t allowance_;
  std::uint64_t given_ = 0;
  std::set<std::pair<NodeId, Value>> seen_;
  std::set<std::tuple<std::size_t, Value, Value, Value>> searched_;
  std::deque<Scan> waiting_;
};

}  // namespace

std::unique_ptr<Stage> scan_hosts(PacketChooser& chooser, std::uint64_t allowance) {
  return std::make_unique<HostScan>(chooser, allowance);
}

}  // namespace nkprobe
