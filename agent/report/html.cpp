#include "agent/report/html.hpp"

#include <absl/strings/str_replace.h>
#include <fmt/format.h>

#include "agent/export/graphviz.hpp"
#include "agent/report/assets.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {

std::string html_escaped(std::string_view text) {
  return absl::StrReplaceAll(
      printable(text),
      {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}, {"'", "&#39;"}});
}

std::string list_html(const std::vector<std::string>& lines, std::string_view tag) {
  std::string html = "<ul>";
  for (const std::string& line : lines) {
    html += fmt::format("<li><{0}>{1}</{0}></li>", tag, html_escaped(line));
  }
  return html + "</ul>";
}

std::string card_html(std::string_view verdict, const std::string& html, std::string_view id) {
  return fmt::format(R"(<div class="card {0}"{2}><b class="verdict">{0}</b> {1}</div>)", verdict,
                     html, id.empty() ? "" : fmt::format(R"( id="{}")", id));
}

std::string figures_html(const Figures& figures) {
  std::string html = R"(<div class="figures">)";
  for (const auto& [figure, label] : figures) {
    html += fmt::format("<div><b>{}</b>{}</div>", html_escaped(figure), html_escaped(label));
  }
  return html + "</div>";
}

std::string picture_html(const std::string& dot) {
  try {
    return R"(<div class="picture">)" + svg_of(dot) + "</div>";
  } catch (const UserError& error) {
    return fmt::format(R"(<p class="note">No picture: {}</p>)", html_escaped(error.what()));
  }
}

std::string page_html(std::string_view title, std::string_view html, std::string_view style) {
  return fmt::format(R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>nkprobe: {0}</title><style>{1}{2}</style></head><body>
<h1>nkprobe: {0}</h1>
{3}</body></html>
)",
                     html_escaped(title), kReportStyle, style, html);
}

}  // namespace nkprobe
