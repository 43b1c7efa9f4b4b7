#include "agent/model/services.hpp"

#include <map>
#include <sstream>
#include <string>

#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

// Cisco's names, and those of the services file. None differs between TCP and UDP.
constexpr const char* kServiceNames =
    "echo 7 discard 9 daytime 13 chargen 19 ftp-data 20 ftp 21 ssh 22 telnet 23 smtp 25 time 37 "
    "nameserver 42 whois 43 tacacs 49 tacacs-ds 65 domain 53 bootps 67 bootpc 68 tftp 69 gopher 70 "
    "finger 79 www 80 http 80 kerberos 88 hostname 101 pop2 109 pop3 110 sunrpc 111 ident 113 "
    "auth 113 nntp 119 ntp 123 msrpc 135 netbios-ns 137 netbios-dgm 138 netbios-ss 139 "
    "netbios-ssn 139 imap 143 imap2 143 snmp 161 snmptrap 162 snmp-trap 162 xdmcp 177 bgp 179 "
    "irc 194 dnsix 195 ldap 389 mobile-ip 434 https 443 microsoft-ds 445 submissions 465 "
    "pim-auto-rp 496 isakmp 500 exec 512 biff 512 login 513 who 513 cmd 514 syslog 514 lpd 515 "
    "talk 517 rip 520 ripv6 521 uucp 540 klogin 543 kshell 544 dhcpv6-client 546 dhcpv6-server 547 "
    "submission 587 ldaps 636 imaps 993 pop3s 995 openvpn 1194 mysql 3306 drip 3949 "
    "non500-isakmp 4500 sip 5060 postgresql 5432 http-alt 8080 onep-plain 15001 onep-tls 15002";

}  // namespace

std::optional<Value> service_port(std::string_view name) {
  static const std::map<std::string, int> kPorts = [] {
    std::map<std::string, int> ports;
    std::istringstream words(kServiceNames);
    for (std::string service; words >> service;) words >> ports[service];
    return ports;
  }();
  const auto found = kPorts.find(lowercase(name));
  return found == kPorts.end() ? std::nullopt : std::optional<Value>(found->second);
}

}  // namespace nkprobe
