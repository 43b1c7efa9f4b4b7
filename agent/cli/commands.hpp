// The commands, once their arguments are parsed. Each returns its exit code.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "learner/learner.hpp"
#include "learner/topology/routing.hpp"

namespace nkprobe {

struct Arguments {
  bool json = false;
  bool quiet = false;
  std::string file;  // The target, config or file of checks.
  std::string policy;
  std::string model;
  std::string other_model;
  std::string folder;
  std::vector<std::string> assignments;
  bool fresh = false;
  bool dry_run = false;
  bool paper = false;
  std::optional<std::uint64_t> seed;
  Algorithm algorithm = Algorithm::kNklstar;
  std::optional<Behaviour> behaviour;
  std::string expression;
  std::string format = "table";
  bool automaton = false;  // Draw that, and not the topology.
  std::optional<std::string> switch_name;
  std::string pcap;
  std::string budget;  // As typed; empty if the config's applies.
  std::string expected_model;
  bool strict = false;
  std::string junit;  // A file to write.
  std::vector<std::string> device_files;
  std::string access_list;
};

int run_learn(const Arguments& arguments);
int run_audit(const Arguments& arguments);
int run_probe(const Arguments& arguments);
int run_predict(const Arguments& arguments);
int run_show(const Arguments& arguments);
int run_diff(const Arguments& arguments);
int run_check(const Arguments& arguments);
int run_verify(const Arguments& arguments);
int run_import(const Arguments& arguments);
int run_vantage(const Arguments& arguments);
int run_demo(const Arguments& arguments);

}  // namespace nkprobe
