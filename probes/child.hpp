// A child process that is talked to over its stdin and stdout.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "probes/descriptor.hpp"

namespace nkprobe::probes {

class Child {
 public:
  // No shell reads the arguments. Throws SetupError, which starts with `label`.
  Child(const std::vector<std::string>& argv, const std::string& label);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();  // Closes its input, and kills it if that does not end it.

  int descriptor() const { return socket_.get(); }
  std::string last_words() const;  // The end of its stderr, on one line.

 private:
  Descriptor socket_;
  Descriptor errors_;
  pid_t pid_ = 0;
};

}  // namespace nkprobe::probes
