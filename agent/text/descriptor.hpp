// An owned file descriptor.
#pragma once

#include <unistd.h>

namespace nkprobe {

class FileDescriptor {
 public:
  explicit FileDescriptor(int number) : number_(number) {}  // Negative if opening failed.
  FileDescriptor(const FileDescriptor&) = delete;
  FileDescriptor& operator=(const FileDescriptor&) = delete;
  ~FileDescriptor() {
    if (is_open()) ::close(number_);
  }

  bool is_open() const { return number_ >= 0; }
  int number() const { return number_; }

 private:
  int number_;
};

}  // namespace nkprobe
