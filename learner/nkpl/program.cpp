// Loading a program and its imports, and refusing one that would not finish.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <utility>

#include "learner/nkpl/syntax.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMaxImportDepth = 64;
constexpr std::size_t kMaxFiles = 10'000;
constexpr double kMaxStatementsRun = 2'000'000;

class NkplLoader {
 public:
  NkplLoader(NkplSyntax& syntax, const NkplReader& read) : syntax_(syntax), read_(read) {}

  std::size_t load(const std::string& path, std::string text) {
    const std::size_t index = syntax_.files.size();
    NkplFile& file = syntax_.files.emplace_back(NkplFile{{path, std::move(text)}, {}});
    file.statements = parse_statements(file.source, syntax_);
    open_.push_back(normal(path));
    double cost = 0;
    const std::size_t outer = std::exchange(most_loops_, open_loops_);
    for (NkplStatement& statement : file.statements) {
      cost += resolve(file.source, statement);
      if (cost > kMaxStatementsRun) {
        file.source.fail(statement.offset,
                         fmt::format("loops and imports would run more than {:.0f} statements; a "
                                     "range such as @f=0..65535 checks many values at once",
                                     kMaxStatementsRun));
      }
    }
    open_.pop_back();
    loaded_[normal(path)] = {index, cost, most_loops_ - open_loops_};
    most_loops_ = std::max(most_loops_, outer);
    return index;
  }

 private:
  struct Loaded {
    std::size_t index = 0;
    double cost = 0;
    std::size_t loops = 0;  // How deep they nest.
  };

  static std::string normal(const std::string& path) {
    return std::filesystem::path(path).lexically_normal().string();
  }

  void note_loops(const NkplSource& source, const NkplStatement& statement, std::size_t depth) {
    if (depth > kMaxLoopNesting) {
      source.fail(statement.offset, fmt::format("loops nest more than {} deep", kMaxLoopNesting));
    }
    most_loops_ = std::max(most_loops_, depth);
  }

  // Loads what the statement imports, and returns how many statements running it takes.
  double resolve(const NkplSource& source, NkplStatement& statement) {
    if (statement.kind == NkplStatement::Kind::kFor) {
      if (statement.range.lo > statement.range.hi) return 1;
      const double turns = ValueSet(statement.range).size();
      note_loops(source, statement, ++open_loops_);
      const double each = resolve(source, statement.body[0]);
      --open_loops_;
      return 1 + turns * each;
    }
    const bool imports = statement.kind == NkplStatement::Kind::kImport;
    if (imports || statement.kind == NkplStatement::Kind::kGraphviz) {
      const auto folder = std::filesystem::path(source.path()).parent_path();
      statement.text = (folder / std::filesystem::path(statement.text).relative_path()).string();
    }
    if (!imports) return 1;
    const std::string key = normal(statement.text);
    if (!loaded_.contains(key)) load(statement.text, imported_text(source, statement));
    statement.file = loaded_[key].index;
    note_loops(source, statement, open_loops_ + loaded_[key].loops);
    return 1 + loaded_[key].cost;
  }

  std::string imported_text(const NkplSource& source, const NkplStatement& statement) {
    const auto again = std::find(open_.begin(), open_.end(), normal(statement.text));
    if (again != open_.end()) {
      source.fail(statement.offset, fmt::format("import cycle: {} -> {}",
                                                fmt::join(again, open_.end(), " -> "), *again));
    }
    if (open_.size() >= kMaxImportDepth || syntax_.files.size() >= kMaxFiles) {
      source.fail(statement.offset, fmt::format("imports go over {} deep or take over {} files",
                                                kMaxImportDepth, kMaxFiles));
    }
    try {
      return read_(statement.text);
    } catch (const std::runtime_error& error) {
      source.fail(statement.offset, fmt::format("cannot import: {}", error.what()));
    }
  }

  NkplSyntax& syntax_;
  const NkplReader& read_;
  std::vector<std::string> open_;
  std::map<std::string, Loaded> loaded_;
  std::size_t open_loops_ = 0;
  std::size_t most_loops_ = 0;
};

// Routing decides on the switch and then the destination, so this order keeps SPPs small.
std::vector<std::string> in_routing_order(std::vector<std::string> fields) {
  constexpr std::array<std::string_view, 6> kFirst{"sw",       "dst",     "ip.dst",
                                                   "ipv6.dst", "eth.dst", "pt"};
  std::stable_sort(fields.begin(), fields.end(), [&](const std::string& a, const std::string& b) {
    return std::find(kFirst.begin(), kFirst.end(), a) < std::find(kFirst.begin(), kFirst.end(), b);
  });
  return fields;
}

}  // namespace

NkplProgram::NkplProgram(const std::string& path, const NkplReader& read,
                         std::optional<std::vector<std::string>> fields) {
  auto syntax = std::make_shared<NkplSyntax>();
  syntax->fields_are_fixed = fields.has_value();
  if (fields) syntax->fields = std::move(*fields);
  NkplLoader(*syntax, read).load(path, read(path));
  fields_ = syntax->fields_are_fixed ? syntax->fields : in_routing_order(syntax->fields);
  syntax_ = std::move(syntax);
}

}  // namespace nkprobe
