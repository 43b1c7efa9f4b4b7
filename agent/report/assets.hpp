// The report's style sheet and script.
#pragma once

#include <string_view>

namespace nkprobe {

inline constexpr std::string_view kReportStyle = R"css(
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2730; background: #fff;
       max-width: 62rem; margin: 0 auto; padding: 1rem 1.5rem 4rem; }
h1 { font-size: 1.1rem; font-weight: 500; color: #55636f; overflow-wrap: anywhere; }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .6rem; border-bottom: 1px solid #dde3e9; }
h3 { font-size: 1rem; margin: .3rem 0; overflow-wrap: anywhere; }
ul { margin: .2rem 0; padding-left: 1.2rem; }
code, td { font: 13px/1.5 ui-monospace, monospace; overflow-wrap: anywhere; }
.card { border-left: 6px solid var(--tone); background: var(--wash); border-radius: 4px;
        padding: .7rem 1rem; margin: .8rem 0; }
.card p { margin: .3rem 0; }
.card b.verdict { color: var(--tone); text-transform: capitalize; }
#verdict b.verdict { font-size: 1.5rem; display: block; }
.exact, .holds, .confirmed { --tone: #1b7a43; --wash: #edf8f1; }
.sampled { --tone: #2760a0; --wash: #eef4fb; }
.inconclusive, .unknown { --tone: #9a6300; --wash: #fdf6e6; }
.intended { --tone: #6644a0; --wash: #f4f0fb; }
.violated, .differs { --tone: #b3261e; --wash: #fdf0ef; }
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(20rem, 1fr)); gap: 1rem; }
.figures { display: flex; flex-wrap: wrap; gap: .5rem 2rem; margin: 1rem 0; color: #55636f; }
.figures b { display: block; font-size: 1.2rem; color: #1d2730; }
.picture { text-align: center; overflow: auto; }
.picture svg { max-width: 100%; height: auto; }
.path { display: flex; flex-wrap: wrap; align-items: center; gap: .3rem; margin: .4rem 0; }
.path span { border: 1px solid #3b6ea5; background: #e3eefa; border-radius: 6px; padding: 0 .6rem; }
.path .blamed { border: 2px solid #b3261e; background: #fff; }
.path .end { border: 0; background: none; font-weight: 600; padding: 0; }
.path small { display: block; }
input { font: inherit; width: 100%; box-sizing: border-box; padding: .4rem .6rem; }
details { margin: .4rem 0; }
summary { cursor: pointer; font-weight: 600; overflow-wrap: anywhere; }
summary span, .note { font-weight: 400; color: #55636f; }
table { border-collapse: collapse; width: 100%; table-layout: fixed; }
td { padding: .1rem .6rem; border-top: 1px solid #eef1f4; vertical-align: top; }
td:first-child { width: 3.5rem; color: #55636f; }
tr.filter { background: #fdf6e6; }
tr.reject td:last-child { color: #b3261e; }
tr.pass td:last-child { color: #1b7a43; }
tr.unknown td:last-child { color: #9a6300; font-style: italic; }
button { font: inherit; margin: .4rem .6rem; }
svg text.axis { font: 12px system-ui, sans-serif; fill: #55636f; }
)css";

// Rows are made only when they are shown, so that thousands of rules cost nothing until then.
inline constexpr std::string_view kReportScript = R"js(
const tables = JSON.parse(document.getElementById("data").textContent);
const search = document.getElementById("search");
const PAGE = 100;

function element(parent, tag, text) {
  const child = parent.appendChild(document.createElement(tag));
  if (text) child.textContent = text;
  return child;
}

function address(text) {
  if (!/^\d+(\.\d+){3}$/.test(text)) return null;
  return text.split(".").reduce((value, part) => value * 256 + Number(part), 0);
}

function covers(line, wanted) {
  return [...line.matchAll(/(\d+\.\d+\.\d+\.\d+)\/(\d+)/g)].some(([, base, length]) => {
    const offset = wanted - address(base);
    return offset >= 0 && offset < 2 ** (32 - length);
  });
}

function matches(line, word) {
  return line.includes(word) || (address(word) !== null && covers(line, address(word)));
}

function addRows(details, rows, start) {
  const table = element(details, "table");
  const end = start + Math.max(PAGE, start);
  for (const row of rows.slice(start, end)) {
    const line = element(table, "tr");
    line.className = `${row[0]} ${/^(reject|pass|unknown)\b/.exec(row[2])?.[0] ?? ""}`;
    for (const cell of row) element(line, "td", cell);
  }
  if (end >= rows.length) return;
  const more = element(details, "button", `Show more (${rows.length - end} left)`);
  more.onclick = () => { more.remove(); addRows(details, rows, end); };
}

function render() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const box = document.getElementById("tables");
  box.replaceChildren();
  let total = 0;
  for (const {title, rules} of tables) {
    const rows = rules.filter(row => {
      const line = `${title} ${row.join(" ")}`.toLowerCase();
      return words.every(word => matches(line, word));
    });
    if (!rows.length) continue;
    const details = element(box, "details");
    element(element(details, "summary", `${title} `), "span", `(${rows.length})`);
    const fill = () => { if (details.children.length === 1) addRows(details, rows, 0); };
    details.ontoggle = fill;
    if (total < PAGE) { details.open = true; fill(); }
    total += rows.length;
  }
  document.getElementById("count").textContent =
    `${total.toLocaleString("en")} ${total === 1 ? "rule" : "rules"}`;
}

search.value = new URLSearchParams(location.search).get("search") || "";
search.oninput = render;
render();
)js";

}  // namespace nkprobe
