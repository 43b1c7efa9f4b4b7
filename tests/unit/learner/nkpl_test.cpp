#include <fmt/format.h>
#include <gtest/gtest.h>

#include "learner/netkat/reference.hpp"
#include "tests/unit/learner/program.hpp"

namespace nkprobe {
namespace {

std::vector<NkplCheck> checks_of(const std::string& text) {
  SppManager spps;
  std::vector<NkplCheck> checks;
  program_of(text).run(spps, {.on_check = [&](const NkplCheck& it) { checks.push_back(it); }});
  return checks;
}

std::string error_of(const std::string& text) {
  try {
    checks_of(text);
  } catch (const NkplError& error) {
    return error.what();
  }
  return "no error";
}

TEST(Nkpl, MeansWhatTheLanguageSays) {
  for (const char* text : {
           "check @a=0 + @a=1 !== skip",
           "check @a:=1;@a=1 == @a:=1",
           "check ¬@a=1⋆ ≡ ⊤",
           "check !(@a=1;@b=2) == @a≠1 ∪ @b!=2",
           "check @a:=1;@b:=1 ∩ @b:=2;@a:=2 == drop",
           "check (@a=1 + @a=2) - @a=2 == @a=1?",
           "check @a=1 xor skip == @a!=1",
           "check dup;dup !== dup",
           "check (forward @t=9;@t:=8;dup) == @t=8",
           "check (backward @t=9;@t:=8;dup) == @t=9",
           "check (exists @u (forward @u=1;@w=2)) == @w=2",
           "check (forall @u @w=1) == @w=1",
           "check (rangesum @f 4..6) == @f=4 + @f=5 + @f=6",
           "n = -4\nboth = @a=n\nboth = both + @a=1\ncheck both ==  -- a comment\n @a=-4 | @a=1",
           "duplex = @a=1\ncheck duplex == @a=1",
           "for i in 1..3 do for j ∈ 4..5 do check @a=i;@a=j == ∅",
           "check @ip.dst=10.0.0.0/8 == @ip.dst=10.0.0.0..10.255.255.255",
           "check @ipv6.dst=2001:db8::/32;@ipv6.dst=2001:db8::1 == @ipv6.dst=2001:db8::1",
       }) {
    const std::vector<NkplCheck> checks = checks_of(text);
    EXPECT_FALSE(checks.empty()) << text;
    for (const NkplCheck& check : checks) EXPECT_TRUE(check.holds) << text;
  }
}

TEST(Nkpl, AFailedCheckHasATraceAndDoesNotStopTheRest) {
  const std::vector<NkplCheck> checks = checks_of("check @a=3;@a:=4;dup == drop\ncheck skip == ε");
  ASSERT_EQ(checks.size(), 2U);
  EXPECT_TRUE(checks[0].counterexample == (GuardedString{{3}, {4}, {4}}) && checks[0].on_left);
  EXPECT_TRUE(checks[1].holds);
}

TEST(Nkpl, ErrorsGiveTheFileLineAndColumn) {
  for (const auto& [text, start] :
       std::map<std::string, std::string>{{"a = skip\nb = a + c", "test.nkpl:2:9: "},
                                          {"a = @f=10.0.0.1/8", "test.nkpl:1:8: "},
                                          {"a = @f=1 · @g=2", "test.nkpl:1:10: "},
                                          {"import \"test.nkpl\"", "test.nkpl:1:"},
                                          {"a = " + std::string(200'000, '('), "test.nkpl:1:"},
                                          {"for i in 0..2000000000 do a = skip", "test.nkpl:1:"}}) {
    EXPECT_TRUE(error_of(text).starts_with(start)) << error_of(text);
  }
}

TEST(Nkpl, ReadsALongSum) {
  std::string text = "check @a=0..19999 == drop";
  for (int i = 0; i < 20'000; ++i) text += " + @a=" + std::to_string(i);
  EXPECT_TRUE(checks_of(text).at(0).holds);
}

std::string repeated(const std::string& text, int times) {
  std::string all;
  for (int i = 0; i < times; ++i) all += text;
  return all;
}

TEST(Nkpl, ReadsATableThatNestsTenThousandDeep) {
  std::string table;
  for (int i = 0; i < 10'000; ++i) table += fmt::format("@a={0};@b:={1} + @a!={0};(", i, i % 3);
  table += "drop" + std::string(10'000, ')');
  EXPECT_TRUE(checks_of("check @a=9998..10005;(" + table + ") == @a=9998;@b:=2 + @a=9999;@b:=0")
                  .at(0)
                  .holds);
}

TEST(Nkpl, NestsToItsLimitsAndNoFurther) {
  const auto nested = [](const std::string& opening, int depth) {
    return "check " + repeated(opening, depth) + "@a=1" + repeated(")", depth) + " == @a=1";
  };
  EXPECT_TRUE(checks_of(nested("(", 100'000)).at(0).holds);
  EXPECT_TRUE(checks_of(nested("!(backward skip intersect ", 20'000)).at(0).holds);
  EXPECT_NE(error_of(nested("(", 100'001)).find("more than 100000 deep"), std::string::npos);
  const std::string loops = repeated("for i in 1..1 do ", 300);
  const auto read = [&](const std::string& path) {
    return loops + (path == "outer" ? "import \"inner\"" : "a = skip");
  };
  EXPECT_NO_THROW(NkplProgram("inner", read));
  EXPECT_THROW(NkplProgram("outer", read), NkplError);
}

TEST(Nkpl, CountsLinesInALongFile) {
  EXPECT_TRUE(error_of(repeated("a = skip\n\n", 777) + "b = c").starts_with("test.nkpl:1555:5: "));
}

TEST(Nkpl, AgreesWithRandomTerms) {
  for (std::uint64_t seed = 0; seed < 100; ++seed) {
    std::mt19937_64 random(seed);
    SppManager spps;
    const Term term = random_term(random, {});
    const NkplProgram program = program_of("it = " + term_text(term), {{"f0", "f1"}});
    EXPECT_TRUE(equivalent(spps, program.run(spps).bindings.at("it"), compile_term(spps, term)))
        << term_text(term);
  }
}

}  // namespace
}  // namespace nkprobe
