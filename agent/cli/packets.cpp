// The commands about single packets: probe and predict.
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "agent/cli/commands.hpp"
#include "agent/cli/terminal.hpp"
#include "agent/config/space.hpp"
#include "agent/export/text.hpp"
#include "agent/live/packet_tester.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/model_file.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kLongestLine = 1 << 20;

// Gives the fields that were left out their lowest values in the test.
bool complete_within(const SppManager& spps, Spp test, const PartialPacket& given, Packet& packet) {
  while (test != kDrop && test != kSkip && given[spps.field(test)]) {
    test = spps.run_at(test, packet[spps.field(test)]).keep;
  }
  if (test == kDrop || test == kSkip) return test == kSkip;
  const std::span<const Run> runs = spps.runs(test);
  for (std::size_t i = 0; i < runs.size(); ++i) {
    packet[spps.field(test)] = span_of(runs, i).representative();
    if (complete_within(spps, runs[i].keep, given, packet)) return true;
  }
  return false;
}

// Throws UserError for a packet outside the scope.
Packet packet_in_scope(const Model& model, const PartialPacket& given) {
  Packet packet(given.size());
  for (FieldId field = 0; field < given.size(); ++field) packet[field] = given[field].value_or(0);
  if (complete_within(*model.spps, model.scope, given, packet)) return packet;
  for (FieldId field = 0; field < given.size() && model.scope != kDrop; ++field) {
    const ValueSet values = values_in(*model.spps, model.scope, field);
    if (!given[field] || values.contains(packet[field])) continue;
    throw UserError(fmt::format("{} is outside the scope, which has {}",
                                match_text(model.schema, {{field, ValueSet::of(packet[field])}}),
                                match_text(model.schema, {{field, values}})));
  }
  throw UserError("the packet is outside the scope");
}

class AnswerWriter {
 public:
  AnswerWriter(const Schema& schema, bool json) : schema_(schema), writer_(schema), json_(json) {}

  void add(const std::vector<Trace>& traces, bool balanced, bool inconclusive = false) {
    if (!json_) {
      text_ += labelled_traces(schema_, "", traces, balanced);
      return;
    }
    text_ += R"({"traces": )";
    writer_.append(traces, text_);
    if (balanced) text_ += R"(, "balanced": true)";
    text_ += inconclusive ? R"(, "inconclusive": true})" : "}";
    text_ += '\n';
  }

  void add_error(const std::string& message) {
    text_ +=
        json_ ? "{\"error\": " + json_text(message) + "}\n" : "error: " + printable(message) + "\n";
  }

  void flush() { print_result(std::exchange(text_, {})); }

 private:
  const Schema& schema_;
  TraceWriter writer_;
  bool json_;
  std::string text_;
};

// Calls `idle` before each wait for input, so that a program that asks line by line is answered.
template <typename Line, typename Idle>
void for_each_input_line(const Line& visit, const Idle& idle) {
  std::string text;
  std::string chunk(1 << 16, '\0');
  for (bool more = true; more; idle()) {
    const ssize_t count = read(STDIN_FILENO, chunk.data(), chunk.size());
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) {
      throw UserError("cannot read the input: " + std::generic_category().message(errno));
    }
    more = count > 0;
    text.append(more ? std::string_view(chunk).substr(0, static_cast<std::size_t>(count)) : "\n");
    std::size_t start = 0;
    for (std::size_t end = 0; (end = text.find('\n', start)) != std::string::npos;
         start = end + 1) {
      const std::string_view line = trimmed(std::string_view(text).substr(start, end - start));
      if (!line.empty()) visit(line);
    }
    text.erase(0, start);
    if (text.size() > kLongestLine) throw UserError("a line of the input is longer than 1 MB");
  }
}

}  // namespace

int run_predict(const Arguments& arguments) {
  const Model model = load_model(arguments.model);
  const bool inconclusive = model.status == Status::kInconclusive;
  if (inconclusive) print_notice(verdict_sentence(model));
  AnswerWriter answers(model.schema, arguments.json);
  const auto answer = [&](const PartialPacket& given) {
    const Packet packet = packet_in_scope(model, given);
    answers.add(predict(model, packet), model.spps->holds(model.balanced, packet), inconclusive);
  };
  int code = inconclusive ? kExitInconclusive : kExitDone;
  if (!arguments.assignments.empty()) {
    answer(packet_from_words(model.schema, arguments.assignments));
    answers.flush();
    return code;
  }
  if (isatty(STDIN_FILENO) != 0) print_notice("give FIELD=VALUE, or type one JSON packet a line");
  const auto answer_line = [&](std::string_view line) {
    PartialPacket given;
    try {
      given = packet_from_json(model.schema, line);
      answer(given);
    } catch (const UserError& error) {
      answers.add_error(error.what());
      if (given.empty()) code = kExitBadInput;  // A packet outside the scope is a fair question.
    }
  };
  for_each_input_line(answer_line, [&] { answers.flush(); });
  return code;
}

int run_probe(const Arguments& arguments) {
  catch_interrupts();
  const Config config = load_config(arguments.file);
  Packet packet =
      packet_in_scope(blank_model(config), packet_from_words(config.schema, arguments.assignments));
  Space(config).normalise(packet);
  PacketTester tester(config, {.interrupted = interrupted, .tolerate_loops = true});
  const PacketTester::Answer answer = tester.ask(std::span(&packet, 1))[0];
  if (!arguments.pcap.empty()) tester.wire().record(packet, arguments.pcap);
  AnswerWriter answers(tester.wire().schema(), arguments.json);
  answers.add(answer.traces, answer.balanced);
  answers.flush();
  return kExitDone;
}

}  // namespace nkprobe
