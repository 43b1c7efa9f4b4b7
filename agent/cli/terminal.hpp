// Results on stdout, progress on stderr, and Ctrl-C.
#pragma once

#include <string>
#include <string_view>

#include "agent/model/json.hpp"
#include "agent/model/summary.hpp"

namespace nkprobe {

// Both flush, and throw UserError if stdout cannot be written.
void print_result(std::string_view text);
void print_result(const Json& json);
inline void print_result(const std::string& text) { print_result(std::string_view(text)); }

void print_notice(const std::string& text);
// Tells of a failure on stderr and, with `json`, on stdout too. Returns the code.
int fail(const std::string& message, bool json, int code);

// From now on, a first SIGINT, SIGTERM or SIGHUP only makes interrupted() true.
void catch_interrupts();
bool interrupted();

// One line that is redrawn on a terminal, or a line every few seconds in a log.
class ProgressLine {
 public:
  explicit ProgressLine(bool quiet);
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine() { clear(); }

  void show(const Progress& progress);
  void clear();

 private:
  bool quiet_;
  bool terminal_;
  bool drawn_ = false;
  Progress shown_;
};

}  // namespace nkprobe
