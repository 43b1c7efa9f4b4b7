#include "agent/live/membership/membership_oracle.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>
#include <map>
#include <optional>
#include <set>

#include "agent/live/membership/neighbourhood.hpp"
#include "agent/live/membership/symbolic_rewrites.hpp"

namespace nkprobe {
namespace {

// The fields least likely to hold a real rule's boundary come first.
constexpr std::array kHashable{Header::kL4Sport, Header::kIpSrc,  Header::kIpv6Src,
                               Header::kEthSrc,  Header::kIpDst,  Header::kIpv6Dst,
                               Header::kEthDst,  Header::kL4Dport};
constexpr std::size_t kWideBlock = 256;
constexpr Value kFinerThan = 16;  // A boundary between blocks of this size is no sign of a hash.
constexpr std::size_t kLeastSplitPairs = 3;
constexpr std::size_t kLoneBranchLooks = 8;  // Neighbours that must agree that a path is alone.
constexpr std::size_t kBlocksAtOnce = 512;

// Prefixes and ranges hardly ever part the values 2n and 2n+1, while a hash does so all the time.
// Gives the outcomes of such pairs, if there are enough of them.
template <typename Counts>
std::vector<OutcomeId> scattered(std::span<const OutcomeId> block, Counts counts) {
  std::set<OutcomeId> found;
  std::size_t split = 0;
  for (std::size_t i = 0; i + 1 < block.size(); i += 2) {
    if (block[i] == block[i + 1] || !counts(block[i], block[i + 1])) continue;
    ++split;
    found.insert({block[i], block[i + 1]});
  }
  if (split < kLeastSplitPairs) return {};
  return {found.begin(), found.end()};
}

std::vector<OutcomeId> scattered(std::span<const OutcomeId> block) {
  return scattered(block, [](OutcomeId, OutcomeId) { return true; });
}

// The hops on the way to whoever answered the packet, if anyone did.
std::optional<std::vector<Rewrite>> way_to_answer(const Space& space, const Outcome& outcome) {
  const Path& path = outcome.paths[0];
  if (path.reply != Reply::kNone) return path.hops;
  if (path.end != End::kDelivered ||
      assigned_in(path.hops.back(), space.port_field()) != kUnknownPort) {
    return std::nullopt;
  }
  return std::vector(path.hops.begin(), path.hops.end() - 1);
}

}  // namespace

bool MembershipOracle::can_be_hashed(Header header) {
  return std::find(kHashable.begin(), kHashable.end(), header) != kHashable.end();
}

std::vector<FieldId> MembershipOracle::hashable_fields() const {
  std::vector<FieldId> fields;
  for (const Header header : kHashable) {
    const std::optional<FieldId> field = space_.schema().find(header);
    if (field && space_.domain(*field).last() > 0) fields.push_back(*field);
  }
  return fields;
}

OutcomeId MembershipOracle::join(std::span<const OutcomeId> branches) {
  if (std::all_of(branches.begin(), branches.end(), [&](auto id) { return id == branches[0]; })) {
    return branches[0];
  }
  Outcome all{{}, true};
  for (const OutcomeId id : std::set(branches.begin(), branches.end())) {
    const std::vector<Path>& paths = outcomes()[id].paths;
    all.paths.insert(all.paths.end(), paths.begin(), paths.end());
  }
  return prober_.outcomes().intern(std::move(all));
}

std::vector<std::size_t> MembershipOracle::on_hashed_paths(
    std::span<const OutcomeId> answers) const {
  std::vector<std::size_t> which;
  for (std::size_t i = 0; i < answers.size() && !branches_.empty(); ++i) {
    if (branches_.contains(answers[i])) which.push_back(i);
  }
  return which;
}

void MembershipOracle::smooth(std::span<const Packet> packets, std::vector<std::size_t> which,
                              std::vector<OutcomeId>& answers) {
  for (const FieldId field : hashed_fields_) {
    std::vector<std::size_t> alone;
    for (std::size_t from = 0; from < which.size(); from += kBlocksAtOnce) {
      const auto part =
          std::span(which).subspan(from, std::min(kBlocksAtOnce, which.size() - from));
      std::vector<Packet> blocks;
      for (const std::size_t i : part) {
        const std::vector<Packet> block = block_around(space_, packets[i], field, block_size_);
        blocks.insert(blocks.end(), block.begin(), block.end());
      }
      const std::vector<OutcomeId> seen = prober_.observe(blocks, kRoutine);
      const std::size_t size = blocks.size() / part.size();
      for (std::size_t k = 0; k < part.size(); ++k) {
        const std::vector<OutcomeId> found = scattered(
            std::span(seen).subspan(k * size, size),
            [&](auto a, auto b) { return branches_.contains(a) && branches_.contains(b); });
        if (std::binary_search(found.begin(), found.end(), answers[part[k]])) {
          answers[part[k]] = join(found);
        } else {
          alone.push_back(part[k]);
        }
      }
    }
    which = std::move(alone);
  }
}

std::vector<OutcomeId> MembershipOracle::settle(std::span<const Packet> packets) {
  std::vector<OutcomeId> answers = prober_.observe(packets, kFirm);
  smooth(packets, on_hashed_paths(answers), answers);
  return answers;
}

std::vector<OutcomeId> MembershipOracle::glance(std::span<const Packet> packets,
                                                std::span<const OutcomeId> predicted) {
  std::vector<OutcomeId> answers = prober_.observe(packets, kRoutine, predicted);
  // Looks at ever more neighbours until they show exactly the predicted paths. A packet that fails
  // keeps its own outcome, unless that would pass for the prediction.
  std::vector<std::size_t> open = on_hashed_paths(answers);
  std::erase_if(open, [&](std::size_t i) { return !fits(answers[i], predicted[i]); });
  std::vector<std::size_t> unclear;
  for (std::size_t size = 2; size < block_size_ && !open.empty(); size *= 2) {
    std::vector<Packet> blocks;
    for (const std::size_t i : open) {
      const std::vector<Packet> block = block_around(space_, packets[i], hashed_fields_[0], size);
      blocks.insert(blocks.end(), block.begin(), block.end());
    }
    const std::vector<OutcomeId> seen = prober_.observe(blocks, kRoutine);
    const std::size_t each = blocks.size() / open.size();
    std::vector<std::size_t> still_open;
    for (std::size_t k = 0; k < open.size(); ++k) {
      const std::size_t i = open[k];
      const OutcomeId joined = join(std::span(seen).subspan(k * each, each));
      if (joined == predicted[i] && (outcomes()[joined].balanced || size >= kLoneBranchLooks)) {
        answers[i] = joined;
      } else {
        (fits(joined, predicted[i]) ? still_open : unclear).push_back(i);
      }
    }
    open = std::move(still_open);
  }
  unclear.insert(unclear.end(), open.begin(), open.end());
  smooth(packets, std::move(unclear), answers);
  return answers;
}

bool MembershipOracle::fits(OutcomeId observed, OutcomeId predicted) const {
  if (observed == predicted) return true;
  const Outcome& whole = outcomes()[predicted];
  const std::vector<Path>& part = outcomes()[observed].paths;
  return whole.balanced &&
         std::includes(whole.paths.begin(), whole.paths.end(), part.begin(), part.end());
}

// Dense host routes can scatter in one place, but not alike in each quarter of a wide block.
std::vector<OutcomeId> MembershipOracle::scatter_around(const Packet& packet, FieldId field) {
  // Hosts that are strewn over a LAN answer differently, but at the end of the same way.
  const auto are_branches = [&](OutcomeId a, OutcomeId b) {
    const auto first = way_to_answer(space_, outcomes()[a]);
    const auto second = way_to_answer(space_, outcomes()[b]);
    return first && second ? first != second : !first && !second;
  };
  if (scattered(prober_.observe(block_around(space_, packet, field, 32), kRoutine), are_branches)
          .empty())
    return {};
  const auto wide = prober_.observe(block_around(space_, packet, field, kWideBlock), kRoutine);
  const std::size_t parts = wide.size() == kWideBlock ? 4 : 2;
  const std::size_t size = wide.size() / parts / 2 * 2;
  std::map<OutcomeId, std::size_t> parts_with;
  for (std::size_t part = 0; part < parts; ++part) {
    const std::vector<OutcomeId> found =
        scattered(std::span(wide).subspan(part * size, size), are_branches);
    if (found.empty()) return {};
    for (const OutcomeId id : found) ++parts_with[id];
  }
  std::erase_if(parts_with, [&](const auto& item) { return item.second * 2 <= parts; });
  std::vector<OutcomeId> branches;
  std::size_t explained = 0;
  std::size_t rarest = wide.size();
  for (const auto& [id, count] : parts_with) {
    const auto taken = static_cast<std::size_t>(std::count(wide.begin(), wide.end(), id));
    branches.push_back(id);
    explained += taken;
    rarest = std::min(rarest, taken);
  }
  if (branches.size() < 2 || explained * 20 < wide.size() * 19) return {};
  if (rarest * 6 < wide.size()) block_size_ = kWideBlock;
  return branches;
}

void MembershipOracle::suspect(const Packet& packet, FieldId field) {
  if (masks_.explains(packet, field)) return;
  // Most boundaries are a rule's, so ever fewer are looked into, unless values scatter there.
  const bool due = std::has_single_bit(++suspicions_[field]);
  if (due && masks_.look_for(packet, field)) return;
  if (packet[field] % kFinerThan == 0) return;
  const std::vector<OutcomeId> branches = scatter_around(packet, field);
  if (branches.empty() || (!due && masks_.look_for(packet, field))) return;
  // A branch that shows nothing of its own cannot be put in a model beside the others.
  const Outcome& joined = outcomes()[join(branches)];
  for (const OutcomeId id : branches) {
    if (fits(id, prober_.outcomes().intern(joined))) continue;
    if (space_.domain(field).size() <= 65536) return;  // Few enough to list.
    throw Inconclusive(fmt::format(
        "neighbouring values of {} around the packet {} are {} or {} with no order to them, as "
        "when one of several balanced paths is broken; exclude those packets, or narrow the scope",
        space_.schema().fields[field].name, space_.schema().format(packet),
        prober_.describe(id, packet), prober_.describe(join(branches), packet)));
  }
  branches_.insert(branches.begin(), branches.end());
  for (const FieldId along : hashable_fields()) {
    if (along != field && scatter_around(packet, along).empty()) continue;
    if (std::find(hashed_fields_.begin(), hashed_fields_.end(), along) == hashed_fields_.end()) {
      hashed_fields_.push_back(along);
    }
    break;
  }
}

std::vector<std::string> MembershipOracle::notes() const {
  if (hashed_fields_.empty()) return {};
  return {fmt::format(
      "Paths are chosen by a hash, which is not modelled. Balanced paths are known for blocks of "
      "{} values of {}, and a finer rule among those paths may be missed.",
      block_size_, space_.schema().fields[hashed_fields_[0]].name)};
}

OutcomeId MembershipOracle::spread(const Packet& packet) {
  const OutcomeId own = prober_.observe(std::span(&packet, 1), kRoutine)[0];
  for (const FieldId field : hashable_fields()) {
    const auto found =
        scattered(prober_.observe(block_around(space_, packet, field, 64), kRoutine));
    if (std::binary_search(found.begin(), found.end(), own)) return join(found);
  }
  return own;
}

}  // namespace nkprobe
