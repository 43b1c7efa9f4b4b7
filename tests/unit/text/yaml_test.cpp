#include "agent/text/yaml.hpp"

#include <gtest/gtest.h>

#include <map>

#include "tests/support/matchers.hpp"

namespace nkprobe {
namespace {

YamlNode value_in(const std::string& text) { return YamlNode::parse(text, "a.yaml").at("a"); }
std::string yaml_refusal(const std::string& text) {
  return refusal_of([&] { YamlNode::parse(text, "a.yaml"); });
}

TEST(Yaml, WhatIsNeverClosedIsRefusedWhereItOpens) {
  for (const char* text : {
           "x: 1\ny: \"noc\nrate: 100\n",
           "x: 1\ny: 'noc",
           "x:\n  y: \"noc\n  rate: 100\n  z: done\"\n",
           "x:\n  y: 'noc\n  rate: 100  # as agreed with the peers'\n",
           "x:\n  y: \"noc\nexclude:\n  z: \"a\"\n",
           "x:\n  - \"10.0.0.0/8\n  - \"10.1.0.0/16\"\n",
           "x:\n  - name: \"one\n    via: r1\"\n",
           "x:\n  - {name: \"one, via: r1}\n  - {name: two\", via: r2}\n",
           "x: 1\ny: \"ends in a slash\\\"\nrate: 100\n",
           "x: 1\ny: 'it''\nrate: 100\n",
           "x: 1\ny: &a !!str \"noc\nrate: 100\n",
           "{\"x\": 1,\n \"y\": \"noc,\n \"rate\": 100}\n",
           "x: 1\ny: [1, 2\nz: [3]\n",
           "x: |\ny: \"noc\n",
       }) {
    EXPECT_TRUE(says(yaml_refusal(text), "a.yaml:2: the ")) << text;
    EXPECT_TRUE(says(yaml_refusal(text), "never closed")) << text;
  }
}

TEST(Yaml, QuotesAndTabsThatAreOnlyTextAreKept) {
  for (const auto& [text, value] : std::map<std::string, std::string>{
           {"a: it's 5\" wide [sic # don't\n", "it's 5\" wide [sic"},
           {"a: call\n  'til noon\n", "call 'til noon"},
           {"a: \"one\n  two: 2\"\nb: 1\n", "one two: 2"},
           {"a: 'it''s'  # \"\n", "it's"},
           {R"(a: "say \"hi\" \\")", R"(say "hi" \)"},
           {"a: |\n  if x; then\n  \techo \"[\n\n  fi\nb: 1\n", "if x; then\n\techo \"[\n\nfi"},
           {"b:\n- c: >-\n    'x\n    \ty\n  d: 1\na: 2\n", "2"},
           {"---\n{\n\t\"a\":\"x: [\",\n\t\"b\": [it's]\n}\n", "x: ["},
           {"b: &b {a: 7}\n<<: *b\n", "7"},
           {"a:\xC2\xA0word\n", "word"}}) {
    EXPECT_EQ(value_in(text).text(), value);
  }
}

TEST(Yaml, MistakesNameTheirLine) {
  for (const auto& [text, words] : std::map<std::string, std::string>{
           {"a:\n\tb: 1\n", "2: 'b: 1' is indented with a tab"},
           {"a: |\n  x\n\tb: 1\n", "3: 'b: 1' is indented with a tab"},
           {"a: 1\na: 2\n", "2: the key 'a' is repeated"},
           {"a: 1\n---\nb: 2\n", "3: a second YAML document"},
           {"a: 1\n b: 2\n", "2: not valid YAML"},
           {"a: &a [*a]\n", "1: this alias"},
           {"a: 1\nb: " + std::string(33, '['), "2: nested more than 32"}}) {
    EXPECT_TRUE(says(yaml_refusal(text), "a.yaml:" + words));
  }
}

TEST(Yaml, ReadsNumbersAndTimesAsPeopleWriteThem) {
  for (const char* text : {"a: 10000", "a: 10_000", "a: 1e4", "a: 10k", "a: 10000.0"}) {
    EXPECT_EQ(value_in(text).integer(0, 10000), 10000);
  }
  EXPECT_EQ(value_in("a: 25%").number(), 0.25);
  EXPECT_EQ(value_in("a: 1h30m").duration(), std::chrono::minutes(90));
  EXPECT_TRUE(value_in("a: Yes").boolean());
  EXPECT_EQ(value_in("a: TTL").choice({"taps", "ttl"}), 1U);
  EXPECT_EQ(value_in("a: 1").items().size(), 1U);
}

TEST(Yaml, AWrongValueSaysWhatIsWanted) {
  EXPECT_TRUE(
      says(refusal_of([] { value_in("a: 1.5").integer(0, 9); }), "whole number from 0 to 9"));
  EXPECT_TRUE(says(refusal_of([] { value_in("a: 5").duration(); }), "with its unit"));
  EXPECT_TRUE(says(refusal_of([] { value_in("a: [1]").text(); }), "but has a list"));
  EXPECT_TRUE(says(refusal_of([] { value_in("a: maybe").boolean(); }), "true or false"));
  EXPECT_TRUE(says(refusal_of([] { value_in("a: tap").choice({"taps"}); }), "did you mean 'taps'"));
  EXPECT_TRUE(says(refusal_of([] { value_in("a: {rtae: 1}").allow_keys({"rate"}); }), "'rate'"));
  EXPECT_TRUE(says(refusal_of([] { value_in("a: {version: 2}").require_version(1, "configs"); }),
                   "version 1"));
  EXPECT_TRUE(says(refusal_of([] { value_in("b: 1"); }), "'a' is missing"));
}

}  // namespace
}  // namespace nkprobe
