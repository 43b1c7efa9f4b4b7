// Charts a tariff that is given only as a C++ function of two numbers.
#include <iostream>
#include <random>

#include "learner/chart/chart.hpp"

namespace {

using nkprobe::Label;
using nkprobe::Packet;

constexpr nkprobe::FieldId kGrams = 0;
constexpr nkprobe::FieldId kPostcode = 1;
constexpr int kHeaviest = 30'000;
constexpr int kLastPostcode = 99'999;

Label price(const Packet& parcel) {
  const bool island = parcel[kPostcode] >= 25'840 && parcel[kPostcode] < 27'500;
  if (parcel[kGrams] <= 2'000) return 4;
  return island ? 19 : 7;
}

class Tariff : public nkprobe::ChartOracle {
 public:
  Answers ask(std::span<const Packet> parcels) override {
    std::vector<Label> prices;
    for (const Packet& parcel : parcels) prices.push_back(price(parcel));
    return prices;
  }
};

void print(const nkprobe::Diagram& diagram, nkprobe::NodeId id, const std::string& conditions) {
  const nkprobe::Diagram::Node& node = diagram.nodes[id];
  if (node.children.empty()) std::cout << conditions << "costs " << node.label << "\n";
  for (std::size_t run = 0; run < node.children.size(); ++run) {
    const std::string field = node.level == 0 ? "grams from " : "postcode from ";
    print(diagram, node.children[run],
          conditions + field + nkprobe::decimal(node.starts[run]) + ", ");
  }
}

}  // namespace

int main() {
  const nkprobe::ChartScope scope(
      {nkprobe::ValueSet({1, kHeaviest}), nkprobe::ValueSet({0, kLastPostcode})});
  Tariff tariff;
  nkprobe::Chart chart(scope, tariff);

  // Any parcel that the chart gets wrong leads it to the exact boundaries.
  std::mt19937 random(std::random_device{}());
  std::uniform_int_distribution grams(1, kHeaviest);
  std::uniform_int_distribution postcode(0, kLastPostcode);
  std::vector<Packet> parcels(5000);
  for (Packet& parcel : parcels) parcel = {grams(random), postcode(random)};
  std::size_t version = 0;
  do {
    version = chart.version();
    chart.test(parcels);
  } while (chart.version() != version);

  print(chart.diagram(), 0, "");
}
