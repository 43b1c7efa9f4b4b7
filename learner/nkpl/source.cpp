// Turning byte offsets into lines and columns.
#include <fmt/format.h>

#include <algorithm>

#include "learner/nkpl/syntax.hpp"

namespace nkprobe {

NkplSource::NkplSource(std::string path, std::string text)
    : path_(std::move(path)), text_(std::move(text)), line_starts_{0} {
  constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
  if (text_.starts_with(kByteOrderMark)) text_.erase(0, kByteOrderMark.size());
  for (std::size_t i = 0; i < text_.size(); ++i) {
    if (text_[i] == '\n') line_starts_.push_back(i + 1);
  }
}

std::size_t NkplSource::line_of(std::size_t offset) const {
  const auto after = std::upper_bound(line_starts_.begin(), line_starts_.end(), offset);
  return static_cast<std::size_t>(after - line_starts_.begin());
}

std::string NkplSource::where(std::size_t offset) const {
  return fmt::format("{}:{}", path_, line_of(offset));
}

void NkplSource::fail(std::size_t offset, const std::string& message) const {
  const std::size_t start = line_starts_[line_of(offset) - 1];
  const std::string_view before = std::string_view(text_).substr(start, offset - start);
  const auto characters =
      std::count_if(before.begin(), before.end(), [](char byte) { return (byte & 0xC0) != 0x80; });
  throw NkplError(fmt::format("{}:{}: {}", where(offset), characters + 1, message));
}

}  // namespace nkprobe
