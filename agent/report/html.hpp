// The parts that every HTML page of nkprobe is made of. Arguments called `html` are not escaped.
#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace nkprobe {

std::string html_escaped(std::string_view text);
std::string list_html(const std::vector<std::string>& lines, std::string_view tag = "span");

// `verdict` is the card's heading, and the style class that colours it.
std::string card_html(std::string_view verdict, const std::string& html, std::string_view id = "");

// A row of large figures, each with its label.
using Figures = std::vector<std::pair<std::string, std::string>>;
std::string figures_html(const Figures& figures);

// The drawing of a Graphviz graph, or a note that says why there is none.
std::string picture_html(const std::string& dot);

// A whole page that needs no network. `style` is added to the shared style sheet.
std::string page_html(std::string_view title, std::string_view html, std::string_view style = "");

}  // namespace nkprobe
