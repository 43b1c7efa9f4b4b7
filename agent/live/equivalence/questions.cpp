#include "agent/live/equivalence/questions.hpp"

#include <utility>
#include <vector>

namespace nkprobe {
namespace {

constexpr std::size_t kMostBoundaries = 2'000'000;
// A few boundaries that no short prefix explains are host routes or ports; many may be a hash.
constexpr std::size_t kFineBoundariesBeforeSuspicion = 6;
constexpr std::size_t kSuspicionsARound = 4;

template <typename To, typename From>
std::vector<To> recast(const From& all) {
  std::vector<To> result;
  result.reserve(all.size());
  for (const auto each : all) result.push_back(static_cast<To>(each));
  return result;
}

}  // namespace

ChartScope chart_scope(const Space& space) {
  std::vector<ChartScope::Product> entries(space.entries());
  for (std::size_t entry = 0; entry < entries.size(); ++entry) {
    const Packet lowest = space.at(entry, 0);
    for (const Value value : lowest) entries[entry].push_back(ValueSet::of(value));
    for (const FieldId field : space.varied()) {
      entries[entry][field] = space.domain(entry, field).values();
    }
  }
  return {std::move(entries), space.switch_field(), space.varied()};
}

Questions::Questions(const Space& space, MembershipOracle& oracle)
    : space_(space), oracle_(oracle) {
  oracle.begin();
}

template <typename Work>
bool Questions::unless_revised(Work work) {
  try {
    work();
  } catch (const Revised&) {
    revised_ = true;
  }
  return !revised_;
}

bool Questions::revised() const {
  return !const_cast<Questions*>(this)->unless_revised([&] { oracle_.check_revision(); });
}

ChartOracle::Answers Questions::ask(std::span<const Packet> packets) {
  Answers answers;
  unless_revised([&] { answers = recast<Label>(oracle_.settle(packets)); });
  return answers;
}

ChartOracle::Answers Questions::glance(std::span<const Packet> packets,
                                       std::span<const Label> expected) {
  Answers answers;
  unless_revised(
      [&] { answers = recast<Label>(oracle_.glance(packets, recast<OutcomeId>(expected))); });
  return answers;
}

bool Questions::accept(std::span<const Gap> boundaries) {
  boundaries_ += boundaries.size();
  if (boundaries_ > kMostBoundaries) {
    throw Inconclusive(
        "the target's behaviour changes at millions of places, so prefixes and ranges do not "
        "describe it; narrow the scope");
  }
  std::vector<const Gap*> fine;
  for (const Gap& gap : boundaries) {
    const Header header = space_.schema().fields[gap.field].header;
    if (MembershipOracle::can_be_hashed(header) && gap.hi % 16 != 0) fine.push_back(&gap);
  }
  fine_boundaries_ += fine.size();
  if (fine_boundaries_ < kFineBoundariesBeforeSuspicion) return true;
  for (std::size_t i = 0; i < fine.size(); i += fine.size() / kSuspicionsARound + 1) {
    Packet packet = fine[i]->packet;
    packet[fine[i]->field] = fine[i]->hi;
    if (!unless_revised([&] { oracle_.suspect(packet, fine[i]->field); })) return false;
  }
  return true;
}

}  // namespace nkprobe
