#include "agent/live/run_store.hpp"

#include <absl/strings/numbers.h>
#include <absl/strings/str_join.h>
#include <absl/strings/str_split.h>

#include <set>

namespace nkprobe {

RunStore::RunStore(const std::filesystem::path& file, const Config& config)
    : probed_(std::make_shared<ProbedPackets>(config)), database_(file, config) {
  database_.load(probed_->outcomes, probed_->cache);
  resumed_ = probed_->cache.answered() > 0;
  if (!absl::SimpleAtoi(notes()["sent"], &sent_before_)) sent_before_ = probed_->cache.answered();
}

std::uint64_t RunStore::choose_seed(std::optional<std::uint64_t> wanted) {
  std::uint64_t seed = 0;
  if (!absl::SimpleAtoi(notes()["seed"], &seed)) seed = 1;
  seed = wanted.value_or(seed);
  notes()["seed"] = std::to_string(seed);
  return seed;
}

std::vector<std::string> RunStore::remember(const std::string& note,
                                            const std::vector<std::string>& lines) {
  std::string& text = notes()[note];
  std::set<std::string> all = absl::StrSplit(text, '\n', absl::SkipEmpty());
  all.insert(lines.begin(), lines.end());
  text = absl::StrJoin(all, "\n");
  return {all.begin(), all.end()};
}

}  // namespace nkprobe
