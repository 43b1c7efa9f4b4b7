#include "agent/export/graphviz.hpp"

#include <sys/socket.h>

#include "agent/text/errors.hpp"
#include "probes/channel.hpp"
#include "probes/child.hpp"
#include "probes/errors.hpp"

namespace nkprobe {
namespace {

constexpr std::chrono::seconds kDrawingPatience{20};

}  // namespace

std::string svg_of(const std::string& dot) {
  try {
    const probes::Child graphviz({"dot", "-Tsvg"}, "Graphviz");
    probes::Channel channel(graphviz.descriptor(), graphviz.descriptor());
    channel.write({reinterpret_cast<const std::uint8_t*>(dot.data()), dot.size()},
                  kDrawingPatience);
    shutdown(graphviz.descriptor(), SHUT_WR);
    const probes::Time deadline = probes::Clock::now() + kDrawingPatience;
    while (!channel.closed() && probes::Clock::now() < deadline) channel.read(deadline);
    const std::string text(channel.unread().begin(), channel.unread().end());
    const std::size_t start = text.find("<svg");
    if (start != std::string::npos && text.find("</svg>") != std::string::npos) {
      return text.substr(start);
    }
    throw UserError("Graphviz did not draw the picture. " + graphviz.last_words());
  } catch (const probes::SetupError&) {
    throw UserError("pictures need Graphviz's `dot`; install the package graphviz");
  }
}

}  // namespace nkprobe
