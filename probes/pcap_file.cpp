#include "probes/pcap_file.hpp"

#include <fmt/core.h>
#include <pcap/pcap.h>

#include <algorithm>
#include <array>
#include <memory>
#include <optional>

#include "probes/errors.hpp"
#include "probes/frame_parser.hpp"

namespace nkprobe::probes {
namespace {

using PcapHandle = std::unique_ptr<pcap_t, decltype(&pcap_close)>;

// What precedes the IP header, for link types other than Ethernet.
std::optional<std::size_t> link_header_size(int link_type) {
  switch (link_type) {
    case DLT_RAW:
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
  const auto unreadable = [&](std::string_view why) {
    return SetupError(fmt::format("{}: cannot read the capture: {}", path.string(), why));
  };
  std::array<char, PCAP_ERRBUF_SIZE> error{};
  // An absolute path, because libpcap takes "-" for standard input.
  const PcapHandle file(pcap_open_offline(std::filesystem::absolute(path).c_str(), error.data()),
                        pcap_close);
  if (!file) throw unreadable(error.data());
  const int link_type = pcap_datalink(file.get());
  const std::optional<std::size_t> skip = link_header_size(link_type);
  if (!skip && link_type != DLT_EN10MB) {
    throw unreadable(fmt::format("its link type is {}; capture Ethernet or raw IP",
                                 pcap_datalink_val_to_description_or_dlt(link_type)));
  }
  pcap_pkthdr* header = nullptr;
  const std::uint8_t* data = nullptr;
  int status = 0;
  while ((status = pcap_next_ex(file.get(), &header, &data)) == 1) {
    const Bytes bytes(data, header->caplen);
    const ParsedFrame frame =
        skip ? parse_ip_packet(bytes.subspan(std::min(*skip, bytes.size()))) : parse_frame(bytes);
    if (is_traffic(frame.kind)) visit(frame.headers, !skip);
  }
  if (status == PCAP_ERROR) throw unreadable(pcap_geterr(file.get()));
}

}  // namespace nkprobe::probes
