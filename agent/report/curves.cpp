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
                       std::uint64_t Progress::*measure) {
  std::uint64_t most = 0;
  for (const Progress& point : curve) most = std::max(most, point.*measure);
  if (most == 0) return "";
  const double seconds = std::max(curve.back().seconds, 1e-6);
  std::string points;
  for (const Progress& point : curve) {
    points +=
        fmt::format("{:.1f},{:.1f} ", 10 + 420 * point.seconds / seconds,
                    170 - 140 * static_cast<double>(point.*measure) / static_cast<double>(most));
  }
  return fmt::format(R"(<svg viewBox="0 0 440 195" role="img" aria-label="{0} over time">)"
                     R"(<text class="axis" x="10" y="20">{0}, up to {1}</text>)"
                     R"(<path d="M10 30V170H430" fill="none" stroke="#aab5bf"/>)"
                     R"(<polyline points="{2}" fill="none" stroke="#2760a0" stroke-width="2"/>)"
                     R"(<text class="axis" x="10" y="188">0</text>)"
                     R"(<text class="axis" x="430" y="188" text-anchor="end">{3}</text></svg>)",
                     label, grouped(most), points, duration_text(seconds));
}

}  // namespace

std::string curves_html(const RunResult& run) {
  const std::vector<Progress>& curve = run.summary.curve;
  return fmt::format(R"(<h2>Learning curve</h2><div class="columns">{}{}{}</div>)",
                     curve_html(curve, "Probes", &Progress::probes),
                     curve_html(curve, "Boundaries found", &Progress::boundaries),
                     curve_html(curve, "Counterexamples", &Progress::counterexamples));
}

}  // namespace nkprobe
