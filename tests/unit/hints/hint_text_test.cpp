#include "agent/config/hint_text.hpp"

#include <gtest/gtest.h>

#include <map>

#include "agent/model/values.hpp"
#include "tests/support/matchers.hpp"

namespace nkprobe {
namespace {

// All hints of a text, with a space after each.
std::string hints_of(const std::string& text) {
  const TextHints hints = hints_in_text(text, "a.txt");
  std::string all;
  for (const auto& [header, ranges] :
       {std::pair(Header::kIpDst, hints.ipv4), std::pair(Header::kIpv6Dst, hints.ipv6),
        std::pair(Header::kL4Dport, hints.ports)}) {
    for (const Range& range : ranges) {
      for (const std::string& part : format_values(header, ValueSet(range))) all += part + " ";
    }
  }
  return all;
}

TEST(HintText, FindsAPrefixInEverySpelling) {
  for (const char* text :
       {"10.4.8.0/22", "10.4.8.0 / 22", "10.4.8/22", "010.004.008.000/22", "10.4.8.0/255.255.252.0",
        "network 10.4.8.0 mask 255.255.252.0", " permit ip any 10.4.8.0 0.0.3.255 log",
        "ip route-static 10.4.8.0 22 NULL0", "lab,10.4.8.0,255.255.252.0", "10.4.8.0 - 10.4.11.255",
        "B>* 10.4.8.0/22 [20/0] is directly connected, eth0.100, 1d02h, 00:11:22:33:44:55",

        R"({"dst":"10.4.8.0\/22","metric":20})",
        "{\"prefix\": {\n\"addr\": \"10.4.8.0\",\n\"len\": 22\n}}", "Use net-10.4.8.0/22.",
        "# 10.9.0.0/16\nr1#show route 10.4.8.0/22\nIOS 15.2.4 of 2020/03/04 12:30:01",
        "0.0.0.0/0 or 10.4.8.0/22"}) {
    EXPECT_EQ(hints_of(text), "10.4.8.0/22 ") << text;
  }
}

TEST(HintText, FindsHostsMasksAndIpv6) {
  for (const auto& [text, hints] : std::map<std::string, std::string>{
           {"10.4.8.0  10.0.0.9  255.255.252.0  UG  0  0  0 eth0",
            "10.0.0.9 10.4.8.0 10.4.8.0/22 "},
           {"inet 10.4.8.1/24 brd 10.4.8.255", "10.4.8.0/24 10.4.8.1 10.4.8.255 "},
           {"deny ip 10.4.0.0 0.0.16.255 host 10.0.0.9", "10.0.0.9 10.4.0.0/24 10.4.16.0/24 "},
           {"permit ip host 10.0.0.9 224.0.0.0 0.0.0.255", "10.0.0.9 224.0.0.0/24 "},
           {"S 2001:DB8:1::/48 [1/0] via fe80::1%eth0.", "2001:db8:1::/48 fe80::1 "},
           {"[2001:db8::5]:443 and 10.0.0.1:8080", "10.0.0.1 2001:db8::5 443 8080 "},
           {"IP 10.0.0.1.53 > 10.0.0.2.4000: UDP, length 40", "10.0.0.1 10.0.0.2 53 4000 "}}) {
    EXPECT_EQ(hints_of(text), hints);
  }
}

TEST(HintText, FindsPortsButNotOtherNumbers) {
  for (const auto& [text, hints] : std::map<std::string, std::string>{
           {"10 permit tcp any any eq www 443 (97 matches)\n20 deny udp any any range 7000 7010",
            "80 443 7000 7010 "},
           {"access-list 101 permit tcp any gt 1023 any eq netbios-ss", "139 1024 "},
           {"[3:180] -A IN -p tcp -m multiport --dports 25,6000:6063 -m limit --limit 5/s",
            "25 6000 6063 "},
           {"tcp dport { 22, 8000-8080 } counter packets 7 accept", "22 8000 8080 "},
           {"priority=100,tcp,in_port=3,tp_dst=179 actions=output:2", "179 "},
           {"\"field\": \"dport\"\n}\n},\n\"right\": {\n\"set\": [\n22,\n23\n]\n}\n\"handle\": 4",
            "22 23 "},
           {"5432/tcp ALLOW\nservice udp/161", "161 5432 "},
           {"Rack;Dest. Port;Note\n7;80.0;\"a;9\"\n\"8\nb\";ssh, 8443;12", "22 80 8443 "}}) {
    EXPECT_EQ(hints_of(text), hints);
  }
}

TEST(HintText, ASlipInAListAndATextWithoutHintsAreRefused) {
  EXPECT_TRUE(
      says(refusal_of([] { hints_of("10.0.0.0/8\n10.0.0.0/33\n"); }), "a.txt:2: '10.0.0.0/33'"));
  EXPECT_TRUE(says(refusal_of([] { hints_of("10.0.300.0/24\n"); }), "a.txt:1:"));
  EXPECT_TRUE(says(refusal_of([] { hints_of("% Invalid input\n"); }), "has no address"));
  EXPECT_EQ(hints_of("# none yet\n"), "");
}

}  // namespace
}  // namespace nkprobe
