// The command line, and the exit code for each way of failing.
#include <CLI/CLI.hpp>
#include <algorithm>
#include <cstdio>

#include "agent/cli/commands.hpp"
#include "agent/cli/terminal.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr const char* kModelHelp = "A model.json, or the folder that holds one";
constexpr const char* kFooter =
    "Exit codes: 0 done, 1 a violation or a difference, 2 bad usage, input or environment,\n"
    "3 inconclusive. Start with `nkprobe demo`; `nkprobe COMMAND --help` explains a command.";

constexpr const char* kConfigExample =
    "The least config for a router on two cables (docs/config.md has every key):\n"
    "  ports:\n"
    "    - {interface: eth1, address: 192.0.2.2, gateway: 192.0.2.1}\n"
    "    - {interface: eth2, address: 192.0.2.6, gateway: 192.0.2.5}\n"
    "  fields: {ip.dst: 10.0.0.0/16}";

class CommandLine {
 public:
  CommandLine() {
    app_.set_version_flag("--version", "nkprobe " NKPROBE_VERSION);
    app_.add_flag("--json", arguments_.json, "Print JSON on stdout");
    app_.require_subcommand(0, 1);
    add_learning();
    add_packets();
    add_models();
    command("vantage", "Send and capture for a learner on another host, over stdin and stdout",
            run_vantage);
    command("demo", "Start a small lab, learn it live, and show the result", run_demo)
        .add_option("-o,--output", arguments_.folder, "The folder for the results")
        ->type_name("DIR");
    app_.footer(kFooter);
  }

  int run(int argc, char** argv) {
    std::vector<const char*> words(argv, argv + argc);
    if (argc > 1 && std::string_view(words[1]) == "help") {
      words.erase(words.begin() + 1);
      words.push_back("--help");
    }
    try {
      app_.parse(argc, words.data());
    } catch (const CLI::ParseError& error) {
      if (error.get_exit_code() == 0) return app_.exit(error);
      throw UserError(usage_problem(error, argc > 1 ? argv[1] : ""));
    }
    for (const auto& [subcommand, action] : actions_) {
      if (subcommand->parsed()) return action(arguments_);
    }
    std::fputs(app_.help().c_str(), stderr);
    return kExitBadInput;
  }

 private:
  using Action = int (*)(const Arguments&);

  std::string usage_problem(const CLI::ParseError& error, const std::string& first) const {
    std::vector<std::string> names;
    for (const auto& [subcommand, action] : actions_) {
      if (subcommand->parsed()) {
        return std::string(error.what()) + "; see `nkprobe " + subcommand->get_name() + " --help`";
      }
      names.push_back(subcommand->get_name());
    }
    return "unknown command " + quote(first) + suggestion(first, names);
  }

  CLI::App& command(const char* name, const char* help, Action action) {
    CLI::App* subcommand = app_.add_subcommand(name, help);
    subcommand->add_flag("--json", arguments_.json, "Print JSON on stdout");
    actions_.emplace_back(subcommand, action);
    return *subcommand;
  }

  static void operand(CLI::App& command, const char* name, std::string& value, const char* help) {
    command.add_option(name, value, help)->required()->type_name("");
  }

  // `set` gets the index of the choice.
  static void choice(CLI::App& command, const char* name, const std::vector<std::string>& choices,
                     const char* help, const std::function<void(std::size_t)>& set) {
    const auto choose = [name, choices, set](const std::string& text) {
      const auto found = std::ranges::find(choices, lowercase(text));
      if (found == choices.end()) {
        throw UserError(std::string(name) + " cannot be " + quote(text) +
                        suggestion(text, choices));
      }
      set(static_cast<std::size_t>(found - choices.begin()));
    };
    command.add_option_function<std::string>(name, choose, help)
        ->type_name(CLI::detail::join(choices, "|"));
  }

  void add_seed(CLI::App& command, const char* help) {
    command.add_option("--seed", arguments_.seed, help)
        ->type_name("N")
        ->check(CLI::Validator(
            [](const std::string& text) {
              return text.starts_with('-') ? "cannot be negative" : "";
            },
            ""));
  }

  void add_run_options(CLI::App& command) {
    Arguments& to = arguments_;
    command.add_option("-o,--output", to.folder, "The folder for the results; run again to resume")
        ->type_name("DIR");
    command.add_flag("--fresh", to.fresh, "Start over instead of resuming");
    command.add_flag("--dry-run", to.dry_run, "Check the files and interfaces; send nothing");
    add_seed(command, "Repeat a run (default 1, or the stored run's)");
    choice(command, "--algorithm", {"nklstar", "spp", "pnka"}, "The learner (default nklstar)",
           [&](std::size_t index) { to.algorithm = static_cast<Algorithm>(index); });
    command
        .add_option("--budget", to.budget,
                    "End with the best model within these packets (100000) or this time (5m)")
        ->type_name("N|TIME");
    command
        .add_option("--expect", to.expected_model,
                    "Try this model's boundaries first, and report the differences from it")
        ->type_name("MODEL");
    command.add_flag("--paper", to.paper, "The learner as published, with every improvement off");
    command.add_flag("-q,--quiet", to.quiet, "Show no progress");
  }

  void add_strict(CLI::App& command) {
    command.add_flag("--strict", arguments_.strict,
                     "A check holds only if all of its packets were tried");
  }

  void add_junit(CLI::App& command) {
    command.add_option("--junit", arguments_.junit, "Also write the verdicts as JUnit XML")
        ->type_name("FILE");
  }

  void add_learning() {
    CLI::App& learn = command("learn", "Learn a model of a network", run_learn);
    operand(learn, "TARGET", arguments_.file,
            "A live network's config (.yaml), an NKPL file, or a topology (.gml, .graphml)");
    learn.footer(kConfigExample);
    add_run_options(learn);
    learn.add_option("--expr", arguments_.expression, "The NKPL binding (default: the last one)")
        ->type_name("NAME");
    choice(learn, "--behaviour", {"network", "transfer"},
           "Of a topology: whole traces (default), or one step",
           [&](std::size_t index) { arguments_.behaviour = static_cast<Behaviour>(index); });

    CLI::App& audit =
        command("audit", "Learn, check a policy, and confirm each finding on the wire", run_audit);
    operand(audit, "CONFIG", arguments_.file, "The network's config");
    operand(audit, "POLICY", arguments_.policy, "What the network has agreed to do");
    add_run_options(audit);
    add_strict(audit);
    add_junit(audit);
  }

  void add_packets() {
    const auto add_fields = [&](CLI::App& command) {
      command
          .add_option("FIELDS", arguments_.assignments,
                      "As in ip.dst=10.0.0.1; a field left out takes its lowest value in scope")
          ->type_name("FIELD=VALUE");
    };
    CLI::App& probe = command("probe", "Send one packet and print its traces", run_probe);
    operand(probe, "CONFIG", arguments_.file, "The network's config");
    add_fields(probe);
    probe.add_option("--pcap", arguments_.pcap, "Save what was sent and captured")
        ->type_name("FILE");
    CLI::App& predict = command(
        "predict", "A model's traces for one packet, or for each JSON line on stdin", run_predict);
    operand(predict, "MODEL", arguments_.model, kModelHelp);
    add_fields(predict);
  }

  void add_models() {
    CLI::App& show = command("show", "Print a model as rules, NKPL, flows or a picture", run_show);
    operand(show, "MODEL", arguments_.model, kModelHelp);
    static const std::vector<std::string> kFormats{"table", "nkpl", "katch", "flows", "dot", "svg"};
    choice(show, "--format", kFormats, "The format (default table)",
           [&](std::size_t index) { arguments_.format = kFormats[index]; });
    choice(show, "--picture", {"topology", "automaton"}, "For dot and svg (default topology)",
           [&](std::size_t index) { arguments_.automaton = index == 1; });
    show.add_option("--switch", arguments_.switch_name, "For table and flows: only this switch")
        ->type_name("NAME");

    CLI::App& diff = command("diff", "The packets that two models treat differently", run_diff);
    operand(diff, "FIRST", arguments_.model, kModelHelp);
    operand(diff, "SECOND", arguments_.other_model, "Another");

    CLI::App& check = command("check", "Run an NKPL file, or a YAML policy, offline", run_check);
    operand(check, "FILE", arguments_.file, "NKPL, or a policy (.yaml)");
    check.add_option("--model", arguments_.model, kModelHelp)->type_name("MODEL");
    add_strict(check);
    add_junit(check);

    CLI::App& import = command(
        "import", "Read a device's own configuration into a model; send nothing", run_import);
    operand(import, "CONFIG", arguments_.file, "The config that gives the ports and the scope");
    import
        .add_option("FILES", arguments_.device_files,
                    "Routes, iptables, nftables, OpenFlow flows or IOS access lists of one device")
        ->required()
        ->type_name("");
    import.add_option("-o,--output", arguments_.folder, "The folder for the model")
        ->type_name("DIR");
    import
        .add_option("--acl", arguments_.access_list,
                    "The access list that applies, if there are several")
        ->type_name("NAME");
    import.add_flag("-q,--quiet", arguments_.quiet, "Accepted, as by learn; there is no progress");

    CLI::App& verify =
        command("verify", "Probe every rule of a model and report drift", run_verify);
    operand(verify, "MODEL", arguments_.model, kModelHelp);
    operand(verify, "CONFIG", arguments_.file, "The network's config");
    add_junit(verify);
    verify.add_option("-o,--output", arguments_.folder, "A folder for the report")
        ->type_name("DIR");
    add_seed(verify, "Send the same packets as an earlier run with this seed");
  }

  CLI::App app_{"Learns what a network does with packets, by sending it some.", "nkprobe"};
  Arguments arguments_;
  std::vector<std::pair<CLI::App*, Action>> actions_;
};

}  // namespace
}  // namespace nkprobe

int main(int argc, char** argv) {
  using namespace nkprobe;
  const bool json = std::find(argv, argv + argc, std::string_view("--json")) != argv + argc;
  try {
    return CommandLine().run(argc, argv);
  } catch (const Inconclusive& stop) {
    return fail(stop.what(), json, kExitInconclusive);
  } catch (const std::bad_alloc&) {
    return fail("out of memory", json, kExitBadInput);
  } catch (const std::runtime_error& error) {
    return fail(error.what(), json, kExitBadInput);
  } catch (const std::exception& fault) {
    return fail(std::string("a fault in nkprobe itself: ") + fault.what(), json, kExitBadInput);
  }
}
