// Telling a file's encoding from its bytes. The C library's iconv does the converting.
#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cstdint>

#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kUtf8Mark = "\xEF\xBB\xBF";

// The wide encoding that a byte-order mark, or the zeros beside a first ASCII letter, points to.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.size() >= 4 && bytes.size() % 4 == 0) {
    if (bytes[0] != 0 && bytes.substr(2, 2) == "\0\0"sv) return "UTF-32LE";
    if (bytes[3] != 0 && bytes.starts_with("\0\0"sv)) return "UTF-32BE";
  }
  if (bytes.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF")) return "UTF-16BE";
  if (bytes.size() < 2 || bytes.size() % 2 != 0 || (bytes[0] == 0) == (bytes[1] == 0)) {
    return nullptr;
  }
  return bytes[0] == 0 ? "UTF-16BE" : "UTF-16LE";
}

bool is_utf8(std::string_view bytes) {
  while (!bytes.empty()) {
    const std::size_t length = static_cast<unsigned char>(bytes[0]) < 0x80 ? 1 : utf8_length(bytes);
    if (length == 0) return false;
    bytes.remove_prefix(length);
  }
  return true;
}

[[noreturn]] void fail_as_binary(const std::string& name, std::string_view good_part,
                                 std::string_view cause) {
  throw UserError(fmt::format("{}:{}: {}; save the file as UTF-8 text", printable(name),
                              std::count(good_part.begin(), good_part.end(), '\n') + 1, cause));
}

// Any bytes can be read as Windows-1252, and would give garbled names. Its text has no UTF-8
// characters, and hardly ever four accented letters in a row.
void require_western(std::string_view bytes, const std::string& name) {
  std::size_t run = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    const auto byte = static_cast<unsigned char>(bytes[i]);
    run = byte >= 0x80 && byte != 0xA0 ? run + 1 : 0;
    if (run == 4 || (byte == 0xC3 && utf8_length(bytes.substr(i)) > 1)) {
      fail_as_binary(name, bytes.substr(0, i), "the file is neither all UTF-8 nor Windows-1252");
    }
  }
}

std::string to_utf8(std::string bytes, const char* encoding, const std::string& name) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) {
    fail_as_binary(name, "", fmt::format("this system cannot read {}", encoding));
  }
  std::string text(3 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  std::size_t in_left = bytes.size();
  std::size_t out_left = text.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  text.resize(text.size() - out_left);
  if (in_left != 0) fail_as_binary(name, text, fmt::format("neither UTF-8 nor valid {}", encoding));
  return text;
}

void unify_line_ends(std::string& text) {
  std::size_t size = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text[i] != '\r') {
      text[size++] = text[i];
      continue;
    }
    // Returns before a line feed belong to it, however often the file was converted.
    const std::size_t after = std::min(text.find_first_not_of('\r', i), text.size());
    if (after == text.size() || text[after] != '\n') {
      std::fill_n(text.begin() + static_cast<std::ptrdiff_t>(size), after - i, '\n');
      size += after - i;
    }
    i = after - 1;
  }
  text.resize(size);
}

}  // namespace

std::string decode_text(std::string_view bytes, const std::string& name) {
  while (bytes.starts_with(kUtf8Mark)) bytes.remove_prefix(kUtf8Mark.size());
  std::string text(bytes);
  if (const char* encoding = wide_encoding(bytes)) {
    text = to_utf8(std::move(text), encoding, name);
    if (text.starts_with(kUtf8Mark)) text.erase(0, kUtf8Mark.size());
  } else if (bytes.find('\0') == std::string_view::npos && !is_utf8(bytes)) {
    require_western(bytes, name);
    text = to_utf8(std::move(text), "WINDOWS-1252", name);
  }
  if (const std::size_t zero = text.find('\0'); zero != std::string::npos) {
    fail_as_binary(name, std::string_view(text).substr(0, zero), "this is binary data");
  }
  unify_line_ends(text);
  if (text.ends_with('\x1a')) text.pop_back();  // The end-of-file mark of DOS tools.
  return text;
}

}  // namespace nkprobe
