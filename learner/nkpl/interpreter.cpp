// Running the statements of a program.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "learner/nkpl/compiler.hpp"

namespace nkprobe {
namespace {

// Dead nodes are reclaimed between statements, once the manager has doubled and grown by this much.
constexpr std::size_t kRunsBetweenCollections = 2'000'000;

class NkplInterpreter {
 public:
  NkplInterpreter(SppManager& spps, const NkplSyntax& syntax, const NkplHost& host,
                  const std::vector<std::string>& fields)
      : spps_(spps),
        syntax_(syntax),
        host_(host),
        environment_(host.bindings.begin(), host.bindings.end()),
        generation_(spps.new_generation()),
        runs_kept_(spps.live_runs()) {
    for (const std::string& name : syntax.fields) {
      const auto at = std::find(fields.begin(), fields.end(), name);
      field_ids_.push_back(static_cast<FieldId>(at - fields.begin()));
    }
  }

  NkplResult run() {
    run_file(syntax_.files[0]);
    NkplResult result;
    for (const auto& [name, bound] : environment_) {
      if (const auto* automaton = std::get_if<Automaton>(&bound)) {
        result.bindings[name] = *automaton;
      }
    }
    if (result.bindings.contains(last_bound_)) result.last_bound = last_bound_;
    return result;
  }

 private:
  using Does = NkplStatement::Kind;

  void run_file(const NkplFile& file) {
    for (const NkplStatement& statement : file.statements) execute(file.source, statement);
  }

  Automaton operand(const NkplSource& source, const NkplStatement& statement, std::size_t index) {
    const NkplCompiler compiler{spps_, source, environment_, host_, field_ids_};
    return compiler.compile(statement.expressions[index]);
  }

  void execute(const NkplSource& source, const NkplStatement& statement) {
    reclaim();
    switch (statement.kind) {
      case Does::kBindValue:
        environment_[statement.text] = statement.range;
        break;
      case Does::kBindExpression:
        environment_.insert_or_assign(statement.text, operand(source, statement, 0));
        last_bound_ = statement.text;
        break;
      case Does::kCheckEqual:
      case Does::kCheckUnequal:
        if (host_.on_check) host_.on_check(check(source, statement));
        break;
      case Does::kImport:
        run_file(syntax_.files[statement.file]);
        break;
      case Does::kPrint:
        print(source, statement);
        break;
      case Does::kPrintValue:
        if (host_.on_print_value) host_.on_print_value(statement.range);
        break;
      case Does::kGraphviz:
        if (host_.on_graphviz) host_.on_graphviz(statement.text, operand(source, statement, 0));
        break;
      case Does::kFor:
        loop(source, statement);
        break;
    }
  }

  void print(const NkplSource& source, const NkplStatement& statement) {
    const NkplStep& last = statement.expressions[0].back();
    if (last.kind == NkplStep::Kind::kName) {
      const auto bound = environment_.find(last.values[0].name);
      if (bound != environment_.end() && std::holds_alternative<Range>(bound->second)) {
        if (host_.on_print_value) host_.on_print_value(std::get<Range>(bound->second));
        return;
      }
    }
    if (host_.on_print) host_.on_print(operand(source, statement, 0));
  }

  void loop(const NkplSource& source, const NkplStatement& statement) {
    if (statement.range.lo > statement.range.hi) return;
    for (Value value = statement.range.lo;; ++value) {
      environment_[statement.text] = Range{value, value};
      turns_.push_back(fmt::format("{}={}", statement.text, value));
      execute(source, statement.body[0]);
      turns_.pop_back();
      if (value == statement.range.hi) return;
    }
  }

  NkplCheck check(const NkplSource& source, const NkplStatement& statement) {
    NkplCheck result{source.where(statement.offset), statement.text};
    if (!turns_.empty()) result.text += fmt::format(" (with {})", fmt::join(turns_, ", "));
    const Automaton& left = result.left = operand(source, statement, 0);
    const Automaton& right = result.right = operand(source, statement, 1);
    try {
      const bool equal = equivalent(spps_, left, right);
      result.holds = equal == (statement.kind == Does::kCheckEqual);
      if (!result.holds && !equal) {
        result.counterexample = least_counterexample(spps_, left, right, field_ids_.size());
      }
    } catch (const TooManyStates& error) {
      source.fail(statement.offset, error.what());
    }
    result.on_left = result.counterexample && accepts(spps_, left, *result.counterexample);
    return result;
  }

  void reclaim() {
    if (spps_.live_runs() < 2 * runs_kept_ + kRunsBetweenCollections) return;
    std::vector<Spp> keep;
    for (const auto& [name, bound] : environment_) {
      const auto* automaton = std::get_if<Automaton>(&bound);
      if (automaton == nullptr) continue;
      const std::vector<Spp> handles = handles_of(*automaton);
      keep.insert(keep.end(), handles.begin(), handles.end());
    }
    spps_.collect(generation_, keep);
    runs_kept_ = spps_.live_runs();
  }

  SppManager& spps_;
  const NkplSyntax& syntax_;
  const NkplHost& host_;
  NkplEnvironment environment_;
  std::vector<FieldId> field_ids_;
  std::vector<std::string> turns_;  // "k=3" for each loop that is running.
  std::string last_bound_;
  SppManager::Generation generation_;
  std::size_t runs_kept_;
};

}  // namespace

NkplResult NkplProgram::run(SppManager& spps, const NkplHost& host) const {
  return NkplInterpreter(spps, *syntax_, host, fields_).run();
}

}  // namespace nkprobe
