#include <gtest/gtest.h>

#include <string>

#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"
#include "tests/support/matchers.hpp"
#include "tests/support/scratch.hpp"

namespace nkprobe {
namespace {

using namespace std::string_view_literals;

TEST(Text, EveryEncodingBecomesUtf8WithLineFeeds) {
  for (const std::string_view bytes :
       {"Z\xC3\xBC\n"sv, "\xEF\xBB\xBFZ\xC3\xBC\r\n"sv, "Z\xFC\r"sv, "Z\xFC\r\r\n\x1a"sv,
        "\xFF\xFEZ\0\xFC\0\n\0"sv, "\0Z\0\xFC\0\n"sv, "Z\0\0\0\xFC\0\0\0\n\0\0\0"sv}) {
    EXPECT_EQ(decode_text(bytes, "a"), "Zü\n");
  }
  EXPECT_TRUE(says(refusal_of([] { decode_text("ab\ncd\0"sv, "a"); }), "a:2: this is binary"));
  EXPECT_TRUE(says(refusal_of([] { decode_text("\xC4\xE5\xE2\xE0", "a"); }), "neither"));
}

TEST(Text, FilesAreWrittenWholeAndReadWithinALimit) {
  const Scratch scratch;
  make_folder(scratch.path() / "a/b");
  const std::filesystem::path path = scratch.path() / "a/b/c.YML";
  write_atomically(path, "old");
  write_atomically(path, "new\r\n");
  EXPECT_EQ(read_text(path), "new\n");
  EXPECT_TRUE(is_yaml_file(path));
  EXPECT_TRUE(says(refusal_of([&] { read_bytes(path, 4); }), "larger than the limit"));
  EXPECT_TRUE(says(refusal_of([&] { read_text(scratch.path()); }), "cannot read"));
  EXPECT_TRUE(says(refusal_of([&] { write_atomically(path / "d", ""); }), "cannot write"));
  EXPECT_TRUE(says(refusal_of([&] { make_folder(path / "d"); }), "cannot make"));
}

TEST(Text, NothingSteersTheTerminal) {
  EXPECT_EQ(printable("ü\x1b[2J\n\xFF\xE2\x80\xA8"), R"(ü\x1b[2J\x0a\xff\u2028)");
  EXPECT_EQ(quote(std::string(200, 'a')), "'" + std::string(76, 'a') + "...'");
}

TEST(Text, LongLinesBreakBetweenValuesAndLoseNothing) {
  const std::string word(100, 'a');
  EXPECT_EQ(wrapped("short", 2), "short\n");
  EXPECT_EQ(wrapped(word + "," + word + "  " + word, 2),
            word + ",\n  " + word + "\n  " + word + "\n");
  EXPECT_EQ(wrapped(std::string(159, 'a') + "üb", 1), std::string(159, 'a') + "\n üb\n");
}

TEST(Text, SuggestsAndCountsInPlainWords) {
  EXPECT_EQ(suggestion("ip.dts", {"ip.src", "ip.dst"}), "; did you mean 'ip.dst'?");
  EXPECT_EQ(suggestion("zzz", {"a", "b", "c"}), "; expected a, b or c");
  EXPECT_EQ(counted(1234, "switch"), "1,234 switches");
  EXPECT_EQ(approximate(1.8e19), "1.8e19");
  EXPECT_EQ(duration_text(720), "12 min");
  EXPECT_EQ(duration_text(3 * 86400), "3 days");
}

}  // namespace
}  // namespace nkprobe
