// Turning byte offsets into lines and columns.
#include <fmt/format.h>

#include <algorithm>

#include "learner/nkpl/syntax.hpp"

namespace nkprobe {

NkplSource::NkplSource(std::string path, std::string text)
    : path_(std::move(path)), text_(std::move(text)), lines_before_{0} {
  constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
  if (text_.starts_with(kByteOrderMark)) text_.erase(0, kByteOrderMark.size());
  for (std::size_t end = kBytesPerCount; end <= text_.size(); end += kBytesPerCount) {
    lines_before_.push_back(line_of(end - 1) - (text_[end - 1] == '\n' ? 0 : 1));
  }
}

std::size_t NkplSource::line_of(std::size_t offset) const {
  const std::size_t rest = offset % kBytesPerCount;
  const auto more = std::ranges::count(std::string_view(text_).substr(offset - rest, rest), '\n');
  return 1 + lines_before_[offset / kBytesPerCount] + static_cast<std::size_t>(more);
}

std::string NkplSource::where(std::size_t offset) const {
  return fmt::format("{}:{}", path_, line_of(offset));
}

void NkplSource::fail(std::size_t offset, const std::string& message) const {
  std::string_view before = std::string_view(text_).substr(0, offset);
  before.remove_prefix(before.rfind('\n') + 1);
  const auto characters =
      std::count_if(before.begin(), before.end(), [](char byte) { return (byte & 0xC0) != 0x80; });
  throw NkplError(fmt::format("{}:{}: {}", where(offset), characters + 1, message));
}

}  // namespace nkprobe
