// Models of a live network, written in NKPL.
#pragma once

#include <map>
#include <string>

#include "agent/config/config.hpp"
#include "agent/model/symbols.hpp"
#include "tests/unit/learner/program.hpp"

namespace nkprobe {

// A model of the box r1 with ports 1 to 3. `does` may use `dup`, the switches `r2` and
// `destination`, the ends `reset`, `prohibited`, `unreachable` and `unknown`, and the values
// `chosen`, `sent_src`, `sent_dst` and `into_9`, a map into 10.9.0.0/16. All else is dropped.
inline Model box_model(const std::string& does, const std::string& fields =
                                                    "ip.dst: 10.0.0.0/8, ip.src: 10.0.0.0/8,"
                                                    " ip.proto: [tcp, udp], l4.dport: any") {
  const Config config = parse_config(
      "ports: [{switch: r1, port: 1, interface: simulated1}, {switch: r1, port: 2, interface: "
      "simulated2},"
      " {switch: r1, port: 3, interface: simulated3}]\nfields: {" +
          fields + "}",
      "simulated.yaml");
  Model model{.schema = config.schema, .status = Status::kExact};
  SppManager& spps = *model.spps;
  const FieldId port = model.schema.field_named("pt");
  const std::map<std::string, Value> values{
      {"r2", model.schema.switches.add("r2")},
      {"destination", model.schema.switches.add(std::string(kDestination))},
      {"chosen", kAnyValue},
      {"sent_src", copy_symbol(Header::kIpSrc)},
      {"sent_dst", copy_symbol(Header::kIpDst)},
      {"into_9", prefix_map_symbol(Header::kIpDst, {0x0A090000, 16})}};
  const auto ending = [&](Value mark) { return automaton_of(spps.assign(port, mark)); };
  const NkplHost host{{{"reset", ending(kResetPort)},
                       {"prohibited", ending(kProhibitedPort)},
                       {"unreachable", ending(kUnreachablePort)},
                       {"unknown", ending(kUnknownEndPort)}},
                      [&](FieldId field, const std::string& name) {
                        return values.contains(name) ? values.at(name)
                                                     : model.schema.parse(field, name);
                      }};
  const NkplProgram program =
      program_of("it = " + does + "\nit = it + !(backward it);@pt:=-2", model.schema.field_names());
  model.scope = scope_test(spps, config);
  model.automaton = trim(spps, program.run(spps, host).bindings.at("it"), model.scope);
  model.view = model.automaton.states.size() > 1 ? View::kTaps : View::kBox;
  return model;
}

}  // namespace nkprobe
