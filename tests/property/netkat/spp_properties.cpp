#include <gtest/gtest.h>

#include <algorithm>

#include "learner/netkat/reference.hpp"

namespace nkprobe {
namespace {

// Runs the body on dup-free terms from many seeds.
template <typename Body>
void for_random_relations(Body body) {
  for (std::uint64_t seed = 0; seed < 150; ++seed) {
    std::mt19937_64 random(seed);
    const TermShape shape{.fields = seed % 8 == 0 ? 3U : 2U, .size = 8, .dup = false};
    SppManager spps;
    const auto draw = [&] { return random_term(random, shape); };
    SCOPED_TRACE("seed " + std::to_string(seed));
    body(spps, shape, draw);
  }
}

Spp relation_of(SppManager& spps, const Term& term) {
  return compile_term(spps, term).states[0].observation;
}

std::vector<Packet> reference_outputs(const Term& term, const Packet& input) {
  std::vector<Packet> outputs;
  for (const GuardedString& word : reference_strings(term, input, 0)) outputs.push_back(word[1]);
  return outputs;
}

void expect_relation(const SppManager& spps, Spp relation, const Term& term,
                     const TermShape& shape) {
  for (const Packet& input : all_packets(shape)) {
    std::vector<Packet> outputs;
    spps.apply(relation, input, outputs);
    std::sort(outputs.begin(), outputs.end());
    ASSERT_TRUE(outputs == reference_outputs(term, input)) << term_text(term);
  }
}

TEST(SppProperties, EveryOperationAgreesWithTheReference) {
  for_random_relations([](SppManager& spps, const TermShape& shape, const auto& draw) {
    const Term term = draw();
    expect_relation(spps, relation_of(spps, term), term, shape);
  });
}

TEST(SppProperties, ContainsExactlyTheReferencePairs) {
  for_random_relations([](SppManager& spps, const TermShape& shape, const auto& draw) {
    if (shape.fields > 2) return;
    const Term term = draw();
    const Spp relation = relation_of(spps, term);
    const std::vector<Packet> packets = all_packets(shape);
    for (const Packet& in : packets) {
      const std::vector<Packet> outputs = reference_outputs(term, in);
      for (const Packet& out : packets) {
        ASSERT_EQ(spps.contains(relation, in, out),
                  std::binary_search(outputs.begin(), outputs.end(), out));
      }
    }
  });
}

TEST(SppProperties, EqualRelationsHaveEqualHandles) {
  const TermShape shape{.fields = 2, .values = 2, .size = 4, .dup = false};
  std::mt19937_64 random(1);
  SppManager spps;
  std::map<std::vector<std::vector<Packet>>, Spp> by_meaning;
  constexpr std::size_t kTerms = 800;
  for (std::size_t i = 0; i < kTerms; ++i) {
    const Term term = random_term(random, shape);
    std::vector<std::vector<Packet>> meaning;
    for (const Packet& in : all_packets(shape)) meaning.push_back(reference_outputs(term, in));
    const Spp handle = relation_of(spps, term);
    ASSERT_EQ(by_meaning.try_emplace(meaning, handle).first->second, handle) << term_text(term);
  }
  EXPECT_LT(by_meaning.size(), kTerms / 2);  // Else few terms were compared with anything.
}

TEST(SppProperties, KleeneAlgebraLawsHoldAsHandles) {
  for_random_relations([](SppManager& spps, const TermShape&, const auto& draw) {
    const Spp a = relation_of(spps, draw());
    const Spp b = relation_of(spps, draw());
    const Spp c = relation_of(spps, draw());
    EXPECT_EQ(spps.sequence(a, spps.sequence(b, c)), spps.sequence(spps.sequence(a, b), c));
    EXPECT_EQ(spps.sequence(a, spps.unite(b, c)),
              spps.unite(spps.sequence(a, b), spps.sequence(a, c)));
    EXPECT_EQ(spps.star(spps.unite(a, b)),
              spps.sequence(spps.star(a), spps.star(spps.sequence(b, spps.star(a)))));
    EXPECT_EQ(spps.exclusive_or(a, b), spps.subtract(spps.unite(a, b), spps.intersect(a, b)));
    EXPECT_EQ(spps.unite({a, b, c}), spps.unite(c, spps.unite(b, a)));
  });
}

TEST(SppProperties, ProjectionsAgreeWithEnumeration) {
  for_random_relations([](SppManager& spps, const TermShape& shape, const auto& draw) {
    const Term term = draw();
    const Spp inputs = spps.backward(relation_of(spps, term));
    const Spp outputs = spps.forward(relation_of(spps, term));
    ASSERT_TRUE(spps.is_test(inputs) && spps.is_test(outputs));
    std::set<Packet> made;
    std::set<Packet> taken_but_for_field_one;
    for (Packet packet : all_packets(shape)) {
      const std::vector<Packet> results = reference_outputs(term, packet);
      made.insert(results.begin(), results.end());
      ASSERT_EQ(spps.holds(inputs, packet), !results.empty());
      packet[1] = 0;
      if (!results.empty()) taken_but_for_field_one.insert(packet);
    }
    for (Packet packet : all_packets(shape)) {
      ASSERT_EQ(spps.holds(outputs, packet), made.contains(packet));
      const bool some = spps.holds(spps.exists(1, inputs), packet);
      packet[1] = 0;
      ASSERT_EQ(some, taken_but_for_field_one.contains(packet));
    }
  });
}

TEST(SppProperties, TheLeastPairIsInTheRelation) {
  for_random_relations([](SppManager& spps, const TermShape& shape, const auto& draw) {
    const Spp relation = relation_of(spps, draw());
    const auto pair = spps.least_pair(relation, shape.fields);
    ASSERT_EQ(pair.has_value(), relation != kDrop);
    EXPECT_TRUE(!pair || spps.contains(relation, pair->first, pair->second));
  });
}

TEST(SppProperties, CollectionKeepsOldAndListedHandlesOnly) {
  for_random_relations([](SppManager& spps, const TermShape& shape, const auto& draw) {
    const Term old_term = draw();
    const Term kept_term = draw();
    const Term freed_term = draw();
    const Spp old = relation_of(spps, old_term);
    const std::size_t nodes_before = spps.live_nodes();
    const auto generation = spps.new_generation();
    relation_of(spps, freed_term);
    const Spp kept = relation_of(spps, kept_term);
    spps.collect(generation, std::vector{kept});
    expect_relation(spps, relation_of(spps, freed_term), freed_term, shape);
    EXPECT_EQ(relation_of(spps, old_term), old);
    EXPECT_EQ(relation_of(spps, kept_term), kept);
    spps.collect(generation, {});
    EXPECT_EQ(spps.live_nodes(), nodes_before);
  });
}

TEST(SppProperties, ALimitStopsAnOperationHalfway) {
  SppManager spps;
  std::vector<Spp> rows;
  std::vector<Spp> columns;
  for (Value i = 0; i < 40; ++i) {
    rows.push_back(spps.intersect(spps.test(0, 2 * i), spps.test(2, 2 * i)));
    columns.push_back(spps.intersect(spps.test(1, 2 * i), spps.test(2, 2 * i + 1)));
  }
  const Spp a = spps.unite(rows);
  const Spp b = spps.unite(columns);
  const std::size_t most = spps.live_runs() + 200;
  {
    const SppManager::Limit limit(spps, most, [] { throw std::length_error("too large"); });
    EXPECT_THROW(spps.unite(a, b), std::length_error);
  }
  EXPECT_LT(spps.live_runs(), most + 100);
  EXPECT_EQ(spps.intersect(spps.unite(a, b), a), a);
  EXPECT_GT(spps.live_runs(), most + 1000);
}

TEST(SppProperties, TheEndsOfTheValueRangeAreOrdinary) {
  SppManager spps;
  for (const Value end : {kMinValue, kMaxValue}) {
    const Spp set = spps.assign(0, end);
    EXPECT_EQ(spps.forward(set), spps.test(0, end));
    EXPECT_EQ(spps.sequence(spps.test(0, end), set), spps.test(0, end));
    EXPECT_EQ(spps.negate(spps.test(0, end)), spps.test(0, ValueSet::of(end).complement()));
  }
}

}  // namespace
}  // namespace nkprobe
