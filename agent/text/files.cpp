#include "agent/text/files.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "probes/descriptor.hpp"

namespace nkprobe {
namespace {

[[noreturn]] void fail_on_file(std::string_view verb, const std::filesystem::path& path, int code) {
  const std::string cause = code == ENOSPC || code == EDQUOT
                                ? "the disk is full; free some space and run the command again"
                                : std::generic_category().message(code);
  throw UserError(fmt::format("cannot {} {}: {}", verb, printable(path.string()), cause));
}

// False, with errno set, if a write fails.
bool write_durably(const probes::Descriptor& file, std::string_view content) {
  while (!content.empty()) {
    const ssize_t written = ::write(file.get(), content.data(), content.size());
    if (written < 0 && errno == EINTR) continue;
    if (written < 0) return false;
    content.remove_prefix(static_cast<std::size_t>(written));
  }
  return ::fsync(file.get()) == 0;
}

}  // namespace

std::string read_head(const std::filesystem::path& path, std::size_t count) {
  const probes::Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) fail_on_file("read", path, errno);
  std::string bytes;
  std::array<char, 65536> block{};
  while (bytes.size() < count) {
    const ssize_t got =
        ::read(file.get(), block.data(), std::min(block.size(), count - bytes.size()));
    if (got == 0) break;
    if (got < 0 && errno == EINTR) continue;
    if (got < 0) fail_on_file("read", path, errno);
    bytes.append(block.data(), static_cast<std::size_t>(got));
  }
  return bytes;
}

std::string read_bytes(const std::filesystem::path& path, std::size_t limit) {
  std::error_code unknown;
  const std::uintmax_t size = std::filesystem::file_size(path, unknown);
  if (unknown || size <= limit) {
    std::string bytes = read_head(path, limit + 1);
    if (bytes.size() <= limit) return bytes;
  }
  throw UserError(fmt::format("{} is larger than the limit of {} MiB for this kind of file",
                              printable(path.string()), limit / kMebibyte));
}

std::string read_text(const std::filesystem::path& path, std::size_t limit) {
  return decode_text(read_bytes(path, limit), path.string());
}

bool is_yaml_file(const std::filesystem::path& path) {
  const std::string extension = lowercase(path.extension().string());
  return extension == ".yaml" || extension == ".yml";
}

void make_folder(const std::filesystem::path& path) {
  std::error_code error;
  std::filesystem::create_directories(path, error);
  if (error) throw UserError("cannot make the folder " + path.string() + ": " + error.message());
}

void write_atomically(const std::filesystem::path& path, std::string_view content) {
  const std::filesystem::path part = path.string() + ".part";
  ::unlink(part.c_str());
  const probes::Descriptor file(
      ::open(part.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666));
  if (!file || !write_durably(file, content) || ::rename(part.c_str(), path.c_str()) != 0) {
    const int code = errno;
    ::unlink(part.c_str());
    fail_on_file("write", path, code);
  }
  // Some file systems cannot sync a folder; the file is whole either way.
  const std::filesystem::path parent = path.has_parent_path() ? path.parent_path() : ".";
  const probes::Descriptor folder(::open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (folder) ::fsync(folder.get());
}

}  // namespace nkprobe
