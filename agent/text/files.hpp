// The one place where users' files are read and results are written. All failures are UserErrors
// that name the file and the cause.
#pragma once

#include <cstddef>
#include <filesystem>
#include <string>
#include <string_view>

namespace nkprobe {

inline constexpr std::size_t kMebibyte = std::size_t{1} << 20U;
inline constexpr std::size_t kMaxTextBytes = 256 * kMebibyte;

// A file of more than `limit` bytes is refused without being read, where its size is known.
std::string read_bytes(const std::filesystem::path& path, std::size_t limit = kMaxTextBytes);

// The first `count` bytes, or all of a shorter file.
std::string read_head(const std::filesystem::path& path, std::size_t count);

// UTF-8 with line feeds and no byte-order mark, from UTF-8, UTF-16, UTF-32 or Windows-1252 with any
// line ends. Binary data is refused; `name` is for that message.
std::string decode_text(std::string_view bytes, const std::string& name);

std::string read_text(const std::filesystem::path& path, std::size_t limit = kMaxTextBytes);

bool is_yaml_file(const std::filesystem::path& path);  // By its name, in either case.

void make_folder(const std::filesystem::path& path);  // And its parents, unless they exist.

// After a crash at any moment the file is either the old one or the new one, whole. A leftover
// "NAME.part" is overwritten, so two processes must not write one path at once.
void write_atomically(const std::filesystem::path& path, std::string_view content);

}  // namespace nkprobe
