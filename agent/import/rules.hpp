// The one form that every reader gives a device's files: chains of ordered rules, each with the
// line that it came from.
#pragma once

#include <compare>
#include <cstdint>
#include <limits>
#include <optional>
#include <vector>

#include "agent/model/schema.hpp"
#include "agent/model/trace.hpp"

namespace nkprobe::imports {

inline constexpr int kRegisters = 16;

// What a rule can test or set.
enum class Key : std::uint8_t {  // NOLINT(readability-enum-initial-value): kRegister starts a run
  // A packet brings these. They are also the fields of the sets that rules are run on.
  kDst,
  kEthDst,
  kIn,  // An index into Device::names while reading, and into Device::interfaces once linked.
  kVlan,
  kEthSrc,
  kSrc,
  kProto,
  kDport,
  kSport,
  kTcpFlags,
  kIcmpType,
  kDscp,
  kTtl,
  kFlow,
  kIcmpCode,
  kEcn,
  kFragment,
  kPhase,
  // The device keeps these beside the packet.
  kOut,  // As kIn.
  kNextHop,
  kState,
  kMark,
  kConnMark,
  kRecent,  // A bit for each list of recent addresses that this packet has joined.
  kMetadata,
  kRegister,
  // These hang on the routes, and become tests of addresses when the device is linked.
  kSrcType = kRegister + kRegisters,
  kDstType,
  kReversePath,
};

constexpr FieldId field_of(Key key) { return static_cast<FieldId>(key); }
inline constexpr FieldId kPacketKeys = field_of(Key::kOut);
constexpr bool is_packet_key(Key key) { return key < Key::kOut; }
constexpr bool is_address(Key key) { return key == Key::kDst || key == Key::kSrc; }

Header header_of(Key key, bool ipv6);  // kOther if no config can name it.
Range range_of(Key key, bool ipv6);
constexpr Unsigned low_bits(int count) {
  return count >= 128 ? ~Unsigned{0} : (Unsigned{1} << static_cast<unsigned>(count)) - 1;
}

// Values of kPhase. Only a first packet is ever in a scope.
enum Phase : std::uint8_t { kFirst, kEstablished, kRelated, kInvalid, kOwnFirst, kOwnAnswer };

// Bits of kState, as connection tracking has them.
enum StateBit : std::uint16_t {
  kStateInvalid = 1,
  kStateEstablished = 2,
  kStateRelated = 4,
  kStateNew = 8,
  kStateUntracked = 64,
  kStateTracking = 127,  // All of the above.
  kStateSnat = 128,
  kStateDnat = 256,
  kStateRedirected = 512,  // A rule chose the destination, if only the one that it had.
};

enum AddressType : std::uint8_t { kUnicast, kLocal, kBroadcast, kMulticast };
enum ReversePath : std::uint8_t { kNoWayBack, kOtherWayBack, kSameWayBack };

// Once the device is linked, a test of a packet key has neither a mask nor a negation.
struct Test {
  Key key = Key::kDst;
  ValueSet values;
  bool negated = false;
  std::optional<Unsigned> mask;  // The bits that count; the others are 0 in `values`.
  bool as_sent = false;          // It looks at the packet as it was before any rewrite.
};
using Tests = std::vector<Test>;

inline Test equals(Key key, Value value) { return {key, ValueSet::of(value)}; }
Test one_of(Key key, const std::vector<Value>& values);
Test opposite(Test test);
Test has_any_bit(Key key, Unsigned bits);

// The value that a key holds.
struct Term {
  enum class Kind : std::uint8_t {
    kConstant,
    kAny,        // The device chooses it, or the files do not say.
    kSent,       // What the packet brought in `from`, less `value`.
    kPrefixMap,  // The same, but with the first `length` bits of `value`.
  };
  Kind kind = Kind::kConstant;
  Value value = 0;
  Key from = Key::kDst;
  int length = 0;
  auto operator<=>(const Term&) const = default;
};

inline Term constant(Value value) { return {Term::Kind::kConstant, value}; }
inline Term any_value() { return {Term::Kind::kAny}; }
inline Term copy_of(Key key) { return {Term::Kind::kSent, 0, key}; }

enum class Fate : std::uint8_t {
  kSent,
  kDropped,
  kLocal,      // The device takes it. Whether something listens is in no file.
  kPassed,     // No filter stops it, and no file has the route.
  kElsewhere,  // It leaves only by interfaces that are no ports of the config.
  kUnknown,
};

using ChainId = std::uint32_t;
using RuleId = std::uint32_t;
using LineId = std::uint32_t;
inline constexpr LineId kNoLine = std::numeric_limits<LineId>::max();

struct NextHop {
  Value interface = 0;
  std::optional<Value> via;
  int weight = 1;
};

struct Step {
  enum class Op : std::uint8_t {
    kAccept,     // Leaves every chain up to the nearest kCall.
    kReturn,     // Leaves this chain, as its end does.
    kJump,       // Runs `chain`, and goes on if it returns.
    kGoto,       // A jump, and then a return.
    kCall,       // Runs `chain`, and goes on if it returns or accepts.
    kFinish,     // Ends with `fate` and `reply`.
    kSet,        // Sets the bits `mask` of `key` to `term`, read from the packet as it is now.
    kCountDown,  // Lowers the TTL, or returns if it has run out.
    kRoute,      // Sets kOut and kNextHop from one of `hops`, and accepts.
    kOutput,     // Sends a copy by the interface that `key` holds.
    kSwitch,     // Sends a copy by each of `hops` but the one that the packet came in by.
    kFlood,      // The same for every interface.
  };
  Op op = Op::kAccept;
  Key key = Key::kDst;
  Fate fate = Fate::kDropped;
  std::optional<Reply> reply;  // Absent if the format cannot say.
  ChainId chain = 0;
  Term term;
  Unsigned mask = ~Unsigned{0};
  std::vector<NextHop> hops;
};
using Op = Step::Op;
using Steps = std::vector<Step>;

inline Step enter(Op op, ChainId chain) { return {.op = op, .chain = chain}; }
inline Step finish(Fate fate) { return {.op = Op::kFinish, .fate = fate}; }
inline Step drop(std::optional<Reply> reply) { return {.op = Op::kFinish, .reply = reply}; }
inline Step set(Key key, Term term, Unsigned mask = ~Unsigned{0}) {
  return {.op = Op::kSet, .key = key, .term = term, .mask = mask};
}

// Whether a rule applies to the packets that pass its tests. A later value overrides an earlier.
enum class When : std::uint8_t {
  kAlways,
  kIdle,     // At an idle device, and perhaps at a busy one.
  kPerhaps,  // It also has a match that is not supported.
  kBusy,     // Never at an idle device.
  kDormant,  // Only under a setting that the files do not show.
};

struct Rule {
  Tests tests;
  Steps steps;  // Unless they leave the chain, the next rule that matches follows.
  LineId line = kNoLine;
  When when = When::kAlways;
  std::optional<int> tie;  // Neighbouring rules that share this are in no defined order.
};

}  // namespace nkprobe::imports
