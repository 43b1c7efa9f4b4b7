// A libFuzzer target for the parser that $NKPROBE_FUZZ names.
#include <cstdlib>
#include <functional>
#include <map>

#include "agent/analysis/policy.hpp"
#include "agent/import/import.hpp"
#include "agent/model/json.hpp"
#include "agent/model/model_file.hpp"
#include "agent/text/files.hpp"
#include "learner/netkat/branches.hpp"
#include "learner/topology/topology.hpp"
#include "probes/frame_parser.hpp"
#include "tests/unit/learner/program.hpp"

namespace nkprobe {
namespace {

void fuzz_frame(const std::string& text) {
  const std::vector<std::uint8_t> bytes(text.begin(), text.end());
  probes::parse_frame(bytes, false);
  probes::parse_frame(bytes, true);
  probes::parse_ip_packet(bytes);
}

void fuzz_nkpl(const std::string& text) {
  const NkplProgram program = program_of(decode_text(text, "fuzz"));
  // Running can be exponential by right, so only short programs without loops are run.
  if (text.size() > 200 || text.find("for") != std::string::npos) return;
  SppManager spps;
  program.run(spps, {.on_check = [](const NkplCheck&) {}});
}

// A changed file fails its checksum, but only after all the rest has been read and checked.
void fuzz_model(const std::string& text) {
  const Model model = parse_model(text, "fuzz");
  if (model.scope == kDrop) return;
  predict(model, least_packet(*model.spps, model.scope, model.schema.fields.size()));
}

void fuzz_packet(const std::string& text) {
  static const Schema kSchema{{{"sw", Header::kSwitch}, {"ip.dst", Header::kIpDst}}};
  packet_from_json(kSchema, text);
}

void fuzz_yaml(const std::string& text) {
  static const Config kKnown =
      parse_config("ports: [{switch: r1, interface: a}]\nfields: {ip.dst: any}", "known");
  if (text.find("files") != std::string::npos) return;  // Hints would be read from the disk.
  if (text.find("checks") == std::string::npos) {
    parse_config(decode_text(text, "fuzz"), "fuzz");
  } else {
    parse_policy(YamlNode::parse(decode_text(text, "fuzz"), "fuzz"), kKnown.schema, View::kBox);
  }
}

// The formats share this, and differ in their first corpus. A small scope keeps compiling quick.
void fuzz_device(const std::string& text) {
  const auto config = [](const std::string& fields) {
    return parse_config(
        "ports: [{interface: a, device: wan0}, {interface: b, device: lan0}, {interface: c, "
        "device: Gi0/0},\n"
        "  {interface: d, device: ge-0/0/0}, {interface: e, device: '2'}]\n"
        "fields: {ip.proto: any, l4.dport: any, flow: any, " +
            fields + "}",
        "known");
  };
  static const Config kFour = config("ip.dst: 10.0.0.0/12, ip.src: 10.2.0.0/24");
  static const Config kSix = config("ipv6.dst: '2001:db8::/112'");
  const std::vector<SourceFile> files{{"fuzz", decode_text(text, "fuzz")}};
  import_device(text.size() % 4 == 0 ? kSix : kFour, files, "");
}

}  // namespace
}  // namespace nkprobe

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace nkprobe;
  static const std::map<std::string, std::function<void(const std::string&)>> kParsers{
      {"frame", fuzz_frame},
      {"nkpl", fuzz_nkpl},
      {"model", fuzz_model},
      {"packet", fuzz_packet},
      {"yaml", fuzz_yaml},
      {"routes", fuzz_device},
      {"iptables", fuzz_device},
      {"nftables", fuzz_device},
      {"flows", fuzz_device},
      {"cisco", fuzz_device},
      {"junos", fuzz_device},
      {"gml", [](const std::string& text) { parse_gml(text, "fuzz"); }},
      {"graphml", [](const std::string& text) { parse_graphml(text, "fuzz"); }}};
  static const char* const kName = std::getenv("NKPROBE_FUZZ");
  try {
    kParsers.at(kName != nullptr ? kName : "frame")(std::string(data, data + size));
  } catch (const std::runtime_error&) {
    return 0;  // A refusal. Any other exception is a fault.
  }
  return 0;
}
