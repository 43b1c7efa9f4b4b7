#include "probes/pcap_file.hpp"

#include <fmt/core.h>
#include <pcap/pcap.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <memory>
#include <optional>

#include "probes/errors.hpp"
#include "probes/frame_parser.hpp"

namespace nkprobe::probes {
namespace {

using PcapHandle = std::unique_ptr<pcap_t, decltype(&pcap_close)>;
using PacketVisitor = std::function<void(const Headers&, bool ethernet)>;

constexpr int kRawIpInFiles = 101;

// What precedes the IP header, for link types other than Ethernet.
std::optional<std::size_t> link_header_size(int link_type) {
  switch (link_type) {
    case DLT_RAW:
    case kRawIpInFiles:
    case DLT_IPV4:
    case DLT_IPV6:
      return 0;
    case DLT_NULL:
    case DLT_LOOP:
      return 4;
    case DLT_LINUX_SLL:
      return 16;
    case DLT_LINUX_SLL2:
      return 20;
    default:
      return std::nullopt;
  }
}

bool is_traffic(FrameKind kind) {
  return kind != FrameKind::kMalformed && kind != FrameKind::kNotIp &&
         kind != FrameKind::kSolicitation && kind != FrameKind::kAdvertisement;
}

bool is_readable(int link_type) { return link_type == DLT_EN10MB || link_header_size(link_type); }

void visit_frame(int link_type, Bytes bytes, const PacketVisitor& visit) {
  const std::optional<std::size_t> skip = link_header_size(link_type);
  const ParsedFrame frame =
      skip ? parse_ip_packet(bytes.subspan(std::min(*skip, bytes.size()))) : parse_frame(bytes);
  if (is_traffic(frame.kind)) visit(frame.headers, !skip);
}

[[noreturn]] void fail_to_read(const std::filesystem::path& path, std::string_view why) {
  throw SetupError(fmt::format("{}: cannot read the capture: {}", path.string(), why));
}

[[noreturn]] void fail_on_link_type(const std::filesystem::path& path, int link_type) {
  fail_to_read(path, fmt::format("its link type is {}; capture Ethernet or raw IP",
                                 pcap_datalink_val_to_description_or_dlt(link_type)));
}

// libpcap refuses a pcapng file whose interfaces differ in link type or snapshot length.
class PcapngReader {
 public:
  explicit PcapngReader(const std::filesystem::path& path)
      : path_(path), file_(path, std::ios::binary) {}

  bool is_pcapng() {
    const bool found = read_up_to(4) && number(0) == kSection;
    file_.seekg(0);
    return found;
  }

  void read(const PacketVisitor& visit) {
    std::optional<int> skipped;
    bool any_readable = false;
    while (next_block()) {
      const std::uint32_t type = number(0);
      if (type == kSection) link_types_.clear();
      if (type == kInterface) {
        const int link_type = link_types_.emplace_back(number(8, 2));
        any_readable = any_readable || is_readable(link_type);
        skipped = link_type;
      }
      if (type == kSimplePacket) visit_packet(0, 12, number(8), visit);
      if (type == kPacket) visit_packet(number(8), 28, number(20), visit);
      if (type == kOldPacket) visit_packet(number(8, 2), 28, number(20), visit);
    }
    if (skipped && !any_readable) fail_on_link_type(path_, *skipped);
  }

 private:
  static constexpr std::uint32_t kSection = 0x0A0D0D0A;
  static constexpr std::uint32_t kInterface = 1;
  static constexpr std::uint32_t kOldPacket = 2;
  static constexpr std::uint32_t kSimplePacket = 3;
  static constexpr std::uint32_t kPacket = 6;
  static constexpr std::size_t kSmallestBlock = 12;
  static constexpr std::size_t kLargestBlock = std::size_t{16} << 20U;

  bool read_up_to(std::size_t size) {
    const std::size_t start = block_.size();
    block_.resize(size);
    return file_
        .read(reinterpret_cast<char*>(block_.data() + start),
              static_cast<std::streamsize>(size - start))
        .good();
  }

  std::uint32_t number(std::size_t at, std::size_t size = 4) const {
    if (at + size > block_.size()) fail_to_read(path_, "a block is too short");
    std::uint32_t value = 0;
    for (std::size_t i = 0; i < size; ++i)
      value = value << 8U | block_[at + (big_endian_ ? i : size - 1 - i)];
    return value;
  }

  bool next_block() {
    block_.clear();
    if (file_.peek() == std::ifstream::traits_type::eof()) return false;
    if (!read_up_to(kSmallestBlock)) fail_to_read(path_, "it is cut off");
    if (number(0) == kSection) big_endian_ = block_[8] == 0x1A;
    const std::size_t size = number(4);
    if (size < kSmallestBlock || size > kLargestBlock) fail_to_read(path_, "it is damaged");
    if (!read_up_to(size)) fail_to_read(path_, "it is cut off");
    if (number(size - 4) != size) fail_to_read(path_, "it is damaged");
    return true;
  }

  void visit_packet(std::size_t interface, std::size_t start, std::size_t size,
                    const PacketVisitor& visit) const {
    if (interface >= link_types_.size() || start + 4 > block_.size())
      fail_to_read(path_, "it is damaged");
    if (!is_readable(link_types_[interface])) return;
    visit_frame(link_types_[interface],
                Bytes(block_).subspan(start, std::min(size, block_.size() - start - 4)), visit);
  }

  const std::filesystem::path& path_;
  std::ifstream file_;
  std::vector<std::uint8_t> block_;
  bool big_endian_ = false;
  std::vector<int> link_types_;  // Of the section's interfaces.
};

}  // namespace

void write_pcap(const std::filesystem::path& path, std::vector<RecordedFrame> frames) {
  std::stable_sort(frames.begin(), frames.end(),
                   [](const auto& a, const auto& b) { return a.stamp < b.stamp; });
  const PcapHandle format(
      pcap_open_dead_with_tstamp_precision(DLT_EN10MB, 65535, PCAP_TSTAMP_PRECISION_NANO),
      pcap_close);
  const std::string partial = path.string() + ".partial";
  pcap_dumper_t* file = pcap_dump_open(format.get(), partial.c_str());
  if (file == nullptr) throw SetupError(fmt::format("cannot write {}", pcap_geterr(format.get())));
  for (const RecordedFrame& frame : frames) {
    const auto size = static_cast<std::uint32_t>(frame.bytes.size());
    const pcap_pkthdr header{
        {frame.stamp / 1'000'000'000, frame.stamp % 1'000'000'000}, size, size};
    pcap_dump(reinterpret_cast<u_char*>(file), &header, frame.bytes.data());
  }
  std::error_code error;
  if (pcap_dump_flush(file) != 0) error.assign(errno, std::generic_category());
  pcap_dump_close(file);
  if (!error) std::filesystem::rename(partial, path, error);
  if (!error) return;
  const std::string cause = error.message();
  std::filesystem::remove(partial, error);
  throw SetupError(fmt::format("cannot write {}: {}", path.string(), cause));
}

void read_pcap(const std::filesystem::path& path,
               const std::function<void(const Headers&, bool ethernet)>& visit) {
  if (PcapngReader reader(path); reader.is_pcapng()) {
    reader.read(visit);
    return;
  }
  std::array<char, PCAP_ERRBUF_SIZE> error{};
  // An absolute path, because libpcap takes "-" for standard input.
  const PcapHandle file(pcap_open_offline(std::filesystem::absolute(path).c_str(), error.data()),
                        pcap_close);
  if (!file) fail_to_read(path, error.data());
  const int link_type = pcap_datalink(file.get());
  if (!is_readable(link_type)) fail_on_link_type(path, link_type);
  pcap_pkthdr* header = nullptr;
  const std::uint8_t* data = nullptr;
  int status = 0;
  while ((status = pcap_next_ex(file.get(), &header, &data)) == 1) {
    visit_frame(link_type, Bytes(data, header->caplen), visit);
  }
  if (status == PCAP_ERROR) fail_to_read(path, pcap_geterr(file.get()));
}

}  // namespace nkprobe::probes
