#include "agent/report/curves.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstdint>
#include <string_view>
#include <vector>

#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

std::string curve_html(const std::vector<Progress>& curve, std::string_view label,
                       std::uint64_t Progress::*measure, bool by_packets = false) {
  std::uint64_t most = 0;
  for (const Progress& point : curve) most = std::max(most, point.*measure);
  if (most == 0) return "";
  const auto along = [&](const Progress& point) {
    return by_packets ? static_cast<double>(point.packets_sent) : point.seconds;
  };
  const double last = along(curve.back());
  if (last <= 0) return "";
  std::string points;
  for (const Progress& point : curve) {
    points +=
        fmt::format("{:.1f},{:.1f} ", 10 + 420 * along(point) / last,
                    170 - 140 * static_cast<double>(point.*measure) / static_cast<double>(most));
  }
  return fmt::format(
      R"(<svg viewBox="0 0 440 195" role="img" aria-label="{0} against {4}">)"
      R"(<text class="axis" x="10" y="20">{0}, up to {1}</text>)"
      R"(<path d="M10 30V170H430" fill="none" stroke="#aab5bf"/>)"
      R"(<polyline points="{2}" fill="none" stroke="#2760a0" stroke-width="2"/>)"
      R"(<text class="axis" x="10" y="188">0</text>)"
      R"(<text class="axis" x="430" y="188" text-anchor="end">{3}</text></svg>)",
      label, grouped(most), points,
      by_packets ? counted(curve.back().packets_sent, "packet") : duration_text(last),
      by_packets ? "packets" : "time");
}

// Whether the curve of boundaries was still rising.
std::string outlook_html(const std::vector<Progress>& curve) {
  if (curve.empty() || curve.back().packets_sent == 0) return "";
  const Progress& last = curve.back();
  const auto half = std::ranges::find_if(
      curve, [&](const Progress& point) { return 2 * point.packets_sent >= last.packets_sent; });
  const std::uint64_t late = last.boundaries - std::min(last.boundaries, half->boundaries);
  return fmt::format(
      "<p>A rule shows as boundaries: values at which behaviour changes. The second half of this "
      "run's packets found {} of {}. While that curve still rises, more packets will find "
      "more.</p>",
      grouped(late), grouped(last.boundaries));
}

}  // namespace

std::string curves_html(const RunResult& run) {
  const std::vector<Progress>& curve = run.summary.curve;
  return fmt::format(R"(<h2>Learning curve</h2><div class="columns">{}{}{}</div>{})",
                     curve_html(curve, "Rule boundaries found", &Progress::boundaries, true),
                     curve_html(curve, "Probes", &Progress::probes),
                     curve_html(curve, "Counterexamples", &Progress::counterexamples),
                     outlook_html(curve));
}

}  // namespace nkprobe
