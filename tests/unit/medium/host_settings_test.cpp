#include "agent/live/wire/host_settings.hpp"

#include <gtest/gtest.h>

#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr probes::Address kHost = 0xC000'0202;
constexpr probes::HostRoute kOnLink{0xC000'0200, 0, kHost, 0, 24};
constexpr probes::HostRoute kByTen{0x0A00'0000, 0xC000'0209, kHost, 0x0200'0000'0009, 8};
constexpr probes::HostRoute kByDefault{0, 0xC000'0201, kHost};

Port settled(const std::string& keys, const std::string& rest, bool ethernet = true) {
  const Config config = parse_config("ports: [{interface: e" + keys + "}]\n" + rest, "c.yaml");
  return with_host_settings(config, config.ports[0],
                            {.routes = {kOnLink, kByTen, kByDefault}, .ethernet = ethernet});
}

std::string refusal(const std::string& keys, const std::string& rest, bool ethernet = true) {
  try {
    settled(keys, rest, ethernet);
  } catch (const UserError& error) {
    return error.what();
  }
  return "";
}

TEST(HostSettings, TheScopePicksTheGateway) {
  const Port ten = settled("", "fields: {ip.dst: 10.1.0.0/16}");
  EXPECT_TRUE(ten.address == kHost && ten.gateway == kByTen.gateway);
  EXPECT_TRUE(ten.dst_mac == kByTen.gateway_mac);
  const Port other = settled("", "fields: {ip.dst: 192.0.0.0/8}");
  EXPECT_TRUE(other.gateway == kByDefault.gateway && !other.dst_mac);
}

TEST(HostSettings, WhatTheConfigSaysStands) {
  for (const char* keys : {", address: 192.0.2.7", ", vlan: 5", ", src_mac: '02:00:00:00:00:01'"}) {
    EXPECT_FALSE(settled(keys, "fields: {ip.dst: 10.1.0.0/16}").gateway) << keys;
  }
  EXPECT_FALSE(settled("", "fields: {ip.dst: 10.1.0.0/16, eth.dst: any}").gateway);
  EXPECT_FALSE(settled("", "fields: {ip.dst: 192.0.2.0/24}").gateway);
}

TEST(HostSettings, RefusesToGuess) {
  EXPECT_NE(refusal("", "fields: {ip.dst: 8.0.0.0/6}").find("both 192.0.2.9 and 192.0.2.1"),
            std::string::npos);
  EXPECT_NE(refusal("", "trace: ttl\nfields: {ip.dst: 192.0.2.0/24}").find("no gateway"),
            std::string::npos);
  EXPECT_NE(refusal(", vlan: 5", "fields: {ip.dst: 10.0.0.1}", false).find("no Ethernet"),
            std::string::npos);
}

}  // namespace
}  // namespace nkprobe
