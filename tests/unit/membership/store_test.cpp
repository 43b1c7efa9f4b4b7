// observations.db, in both versions.
#include <gtest/gtest.h>

#include <filesystem>

#include "agent/live/membership/database.hpp"
#include "agent/live/membership/trial_summary.hpp"
#include "agent/model/model_file.hpp"
#include "agent/text/errors.hpp"
#include "tests/support/scratch.hpp"

namespace nkprobe {
namespace {

// A copy of a fixture, since opening a store may write to it.
struct StoredRun {
  StoredRun(const std::string& folder, const std::string& name)
      : fixtures(std::filesystem::path(NKPROBE_SOURCE_DIR) / "tests/fixtures" / folder),
        config(load_config(fixtures / "config.yaml")) {
    std::filesystem::copy(fixtures / name, file);
    Database(file, config).load(outcomes, store);
  }

  std::filesystem::path fixtures;
  Config config;
  Scratch scratch;
  std::filesystem::path file = scratch.path() / "observations.db";
  Space space{config};
  OutcomeTable outcomes;
  ProbeCache store{space};
};

TEST(Stores, TheDropsOfVersion1AreDatedAndItsDeliveriesAreNot) {
  const StoredRun run("v1/rejects", "unfinished.db");
  ASSERT_EQ(run.store.answered(), 342U);
  for (ProbeCache::Index i = 0; i < run.store.places(); ++i) {
    EXPECT_EQ(bool{run.store[i].dated}, has_drop(run.outcomes[run.store[i].outcome]));
  }
}

TEST(Stores, Version2OpensWhole) {
  const StoredRun run("v2", "observations.db");
  const Model model = load_model(run.fixtures);
  ASSERT_EQ(static_cast<double>(run.store.answered()), run.space.size());
  int withheld = 0;
  for (ProbeCache::Index i = 0; i < run.store.places(); ++i) {
    const Observation& known = run.store[i];
    std::vector<Trace> traces =
        traces_of(model.schema, run.outcomes[known.outcome], run.store.packet(i));
    const std::vector<Trace> predicted = predict(model, run.store.packet(i));
    withheld += known.withheld != Reply::kNone ? 1 : 0;
    if (known.withheld != Reply::kNone) traces[0].reply = known.withheld;
    // A limited reply is stored only for the packets that got one.
    if (traces[0].reply == Reply::kNone && !known.vouched) traces[0].reply = predicted[0].reply;
    EXPECT_EQ(traces, predicted);
    EXPECT_FALSE(known.dated);
  }
  EXPECT_GT(withheld, 0);
}

TEST(Stores, AForgottenAnswerStaysForgottenAndUnusedOutcomesAreNotKept) {
  StoredRun run("v1/rejects", "finished.db");
  OutcomeTable outcomes;
  ProbeCache store(run.space);
  Database database(run.file, run.config);
  database.load(outcomes, store);
  const std::size_t known = outcomes.size();
  outcomes.intern({{Path{{}, End::kUnknown}}});
  store.answer(0, kSilence, 0);
  store.answer(1, outcomes.intern({{Path{{}, End::kDropped, Reply::kTcpReset}}}), 2);
  database.save(outcomes, store);

  OutcomeTable reread;
  ProbeCache again(run.space);
  Database(run.file, run.config).load(reread, again);
  EXPECT_EQ(again.find(store.packet(0)), nullptr);
  EXPECT_EQ(reread[again.find(store.packet(1))->outcome].paths[0].reply, Reply::kTcpReset);
  EXPECT_EQ(reread.size(), known + 1);
}

TEST(Stores, AnswersGivenWithoutNeighboursAreNotUsedWithThem) {
  StoredRun run("v1/rejects", "finished.db");
  run.config.ports[1].neighbours = ValueSet::all();
  try {
    const Database database(run.file, run.config);
    ADD_FAILURE() << "it opened";
  } catch (const UserError& error) {
    EXPECT_NE(std::string(error.what()).find("`neighbours`"), std::string::npos);
  }
}

}  // namespace
}  // namespace nkprobe
