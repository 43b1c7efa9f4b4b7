#include "agent/analysis/offline.hpp"

#include <fmt/format.h>

#include <chrono>
#include <map>

#include "agent/analysis/program.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"
#include "learner/exact_teacher.hpp"

namespace nkprobe {
namespace {

std::string extension_of(const std::filesystem::path& path) {
  return lowercase(path.extension().string());
}

// A label names its switch if no other has it and it cannot be taken for a number.
Names switch_names(const Topology& topology) {
  std::map<std::string, int> uses;
  for (const std::string& label : topology.labels) ++uses[label];
  Names names;
  for (std::size_t node = 0; node < topology.labels.size(); ++node) {
    const std::string& label = topology.labels[node];
    const bool usable = uses[label] == 1 && trimmed(label) == label &&
                        label.find_first_not_of("0123456789-?") != std::string::npos;
    names.bind(node, usable ? label : std::to_string(node));
  }
  return names;
}

// Empty unless some label is a number other than its node's.
std::string numbered_labels_note(const Topology& topology) {
  for (std::size_t node = 0; node < topology.labels.size(); ++node) {
    const std::string& label = topology.labels[node];
    if (label.empty() || label.find_first_not_of("0123456789") != std::string::npos ||
        label == std::to_string(node)) {
      continue;
    }
    return fmt::format(
        "Labels that are numbers do not name switches: nodes count from 0 in the order of the "
        "file, so the one with the label {} is sw={}.",
        quote(label), node);
  }
  return "";
}

Automaton load_topology(const std::filesystem::path& path, Behaviour behaviour, Model& model) {
  try {
    const auto parse = extension_of(path) == ".gml" ? parse_gml : parse_graphml;
    const Topology topology = parse(read_text(path), path.string());
    if (exceeds_routing_size(topology, behaviour)) {
      const bool one_step_fits =
          behaviour == Behaviour::kNetwork && !exceeds_routing_size(topology, Behaviour::kTransfer);
      throw UserError(fmt::format(
          "{} is too large to learn: the routes and hops among its {} pass the limit of {} on the "
          "size of shortest paths, which takes about 3 GB; learn a part of it{}",
          printable(path.string()), counted(topology.labels.size(), "node"),
          grouped(kMaxRoutingSize),
          one_step_fits ? ", or one step with --behaviour transfer" : ""));
    }
    model.schema = plain_schema({kTopologyFields.begin(), kTopologyFields.end()});
    model.schema.switches = switch_names(topology);
    if (std::string note = numbered_labels_note(topology); !note.empty()) {
      model.coverage.notes.push_back(std::move(note));
    }
    return topology_target(*model.spps, topology, behaviour);
  } catch (const TopologyError& error) {
    throw UserError(error.what());
  }
}

Automaton load_expression(const std::filesystem::path& path, const std::string& name,
                          Model& model) {
  const NkplProgram program = load_program(path);
  model.schema = plain_schema(program.fields());
  const NkplResult result = run_program(program, *model.spps);
  if (result.bindings.empty()) {
    throw UserError(path.string() + " binds no expression to learn, as in 'net = @pt:=1'");
  }
  const auto found = result.bindings.find(name.empty() ? result.last_bound : name);
  if (found != result.bindings.end()) return found->second;
  std::vector<std::string> names;
  for (const auto& [bound, automaton] : result.bindings) names.push_back(bound);
  throw UserError(fmt::format("{} binds no expression {}{}", path.string(), quote(name),
                              suggestion(name, names)));
}

}  // namespace

bool is_topology_file(const std::filesystem::path& path) {
  return extension_of(path) == ".gml" || extension_of(path) == ".graphml";
}

RunResult learn_offline(const std::filesystem::path& target, const OfflineOptions& options) {
  const auto started = std::chrono::steady_clock::now();
  RunResult result;
  Model& model = result.model;
  Summary& summary = result.summary;
  model.view = View::kExpression;
  const Automaton truth = is_topology_file(target)
                              ? load_topology(target, options.behaviour, model)
                              : load_expression(target, options.expression, model);
  const auto note = [&](const LearnerCounts& counts, const std::string& stage) {
    summary.learner = counts;
    summary.seconds =
        std::chrono::duration<double>(std::chrono::steady_clock::now() - started).count();
    const Progress now{stage, summary.seconds, 0, 0, counts.counterexamples};
    if (summary.curve.empty() || stage == "done" ||
        now.seconds > summary.curve.back().seconds * 1.02) {
      summary.curve.push_back(now);
    }
    if (options.on_progress) options.on_progress(now);
  };
  const auto on_round = [&](const Automaton&, const LearnerCounts& counts) {
    note(counts, "learning");
    if (options.interrupted && options.interrupted()) throw Inconclusive("interrupted");
  };
  try {
    ExactTeacher teacher(*model.spps, truth, model.schema.learner_fields());
    Learned learned = learn(*model.spps, teacher, {options.algorithm, options.paper, on_round});
    if (!equivalent(*model.spps, learned.automaton, truth)) {
      throw std::logic_error("the teacher accepted a model that differs from its target");
    }
    model.automaton = std::move(learned.automaton);
    model.status = Status::kExact;
    note(learned.counts, "done");
  } catch (const Inconclusive& stop) {
    model.scope = kDrop;
    model.reason = stop.what();
  } catch (const Unlearnable& refusal) {
    throw UserError(refusal.what());
  }
  return result;
}

}  // namespace nkprobe
