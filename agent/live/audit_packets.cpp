#include "agent/live/audit_packets.hpp"

#include <algorithm>
#include <boost/multiprecision/cpp_int.hpp>
#include <cmath>
#include <numeric>
#include <set>

#include "agent/model/match.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostCheckCorners = 256;
constexpr std::uint64_t kEvidenceStream = 1ULL << 40U;  // Apart from those of learning.

// All fields together have fewer bits than this.
using ExactCount = boost::multiprecision::uint1024_t;

}  // namespace

CheckPackets::CheckPackets(const Model& model, Spp wanted, std::uint64_t seed)
    : random_(seed, kEvidenceStream) {
  ExactCount total = 0;
  for (const Match& match : packet_set(*model.spps, wanted).matches) {
    Box& box =
        boxes_.emplace_back(Box{std::vector(model.schema.fields.size(), Domain(ValueSet::all()))});
    for (const auto& [field, values] : match) box.domains[field] = Domain(values);
    ExactCount count = 1;
    for (const Domain& domain : box.domains) {
      box.size *= domain.size();
      count *= ExactCount(domain.last()) + 1;
    }
    size_ += box.size;
    total += count;
  }
  digits_ = total.str();
  for (const Box& box : boxes_) {
    add_corners(box, std::max<std::size_t>(2, kMostCheckCorners / boxes_.size()));
  }
}

void CheckPackets::add_corners(const Box& box, std::size_t most) {
  std::vector<std::vector<Value>> ends;
  double count = 1;
  for (const Domain& domain : box.domains) {
    std::vector<Value>& own = ends.emplace_back();
    for (const Range& range : domain.values().ranges()) {
      own.push_back(range.lo);
      if (range.hi != range.lo) own.push_back(range.hi);
    }
    count *= static_cast<double>(own.size());
  }
  const bool all = count <= static_cast<double>(most);
  std::set<Packet> chosen;
  for (std::size_t i = 0; i < (all ? static_cast<std::size_t>(count) : most); ++i) {
    Packet packet;
    std::size_t rest = i;
    for (const std::vector<Value>& own : ends) {
      packet.push_back(own[all ? rest % own.size() : random_.below(own.size())]);
      rest /= own.size();
    }
    chosen.insert(std::move(packet));
  }
  corners_.insert(corners_.end(), chosen.begin(), chosen.end());
}

Packet CheckPackets::sample(std::size_t number) {
  if (!is_small()) {
    while (drawn_.size() <= number) drawn_.push_back(draw());
    return drawn_[number];
  }
  if (order_.empty()) {
    order_.resize(static_cast<std::size_t>(size_));
    std::iota(order_.begin(), order_.end(), 0);
    for (std::size_t left = order_.size(); left > 1; --left) {
      std::swap(order_[left - 1], order_[random_.below(left)]);
    }
  }
  return at(order_[number]);
}

Packet CheckPackets::at(std::uint64_t index) const {
  auto box = boxes_.begin();
  for (; static_cast<double>(index) >= box->size; ++box) {
    index -= static_cast<std::uint64_t>(box->size);
  }
  Packet packet;
  for (const Domain& domain : box->domains) {
    const auto count = static_cast<std::uint64_t>(domain.last()) + 1;
    packet.push_back(domain.at(index % count));
    index /= count;
  }
  return packet;
}

Packet CheckPackets::draw() {
  constexpr int kBits = 53;
  const Unsigned bits = random_.up_to((Unsigned{1} << unsigned{kBits}) - 1);
  double place = std::ldexp(static_cast<double>(bits), -kBits) * size_;
  auto box = boxes_.begin();
  for (; box + 1 != boxes_.end() && place >= box->size; ++box) place -= box->size;
  Packet packet;
  for (const Domain& domain : box->domains) packet.push_back(domain.draw(random_));
  return packet;
}

}  // namespace nkprobe
