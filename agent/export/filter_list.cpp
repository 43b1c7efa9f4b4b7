#include "agent/export/filter_list.hpp"

#include <algorithm>
#include <functional>
#include <set>
#include <tuple>

#include "agent/export/match_fitter.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostRunsToStart = 40'000;
constexpr std::size_t kMostRunsHeld = 3'000'000;  // About 200 MB.
constexpr std::size_t kMostRunsMade = 40'000'000;
constexpr std::size_t kMostRunsWalked = 400'000'000;
constexpr std::size_t kSeedsOfAShape = 12;
constexpr std::size_t kMostShapes = 512;

// Thousands of routes leave thousands of gaps in which no filter matters. Closing each gap whose
// two sides agree leaves tests that are as small as the filters. tests[0] is empty in a gap.
std::vector<Spp> with_gaps_closed(SppManager& spps, std::vector<Spp> tests) {
  FieldId field = SppManager::kNoField;
  for (const Spp test : tests) field = std::min(field, spps.field(test));
  if (spps.field(tests[0]) != field || field == SppManager::kNoField) return tests;
  const auto at = [&](Value value) {
    std::vector<Spp> children = tests;
    for (Spp& child : children) {
      if (spps.field(child) == field) child = spps.run_at(child, value).keep;
    }
    return children;
  };
  std::set<Value> starts;
  for (const Spp test : tests) {
    if (spps.field(test) != field) continue;
    for (const Run& run : spps.runs(test)) starts.insert(run.lo);
  }
  std::vector<std::pair<Value, std::vector<Spp>>> stretches;
  for (const Value start : starts) {
    std::vector<Spp> children = at(start);
    const std::size_t count = stretches.size();
    if (count >= 2 && stretches.back().second[0] == kDrop &&
        stretches[count - 2].second == children) {
      stretches.pop_back();
    } else {
      stretches.emplace_back(start, std::move(children));
    }
  }
  for (std::size_t i = 0; i < tests.size(); ++i) {
    std::vector<Run> runs;
    runs.reserve(stretches.size());
    for (const auto& [start, children] : stretches) runs.push_back({start, children[i]});
    tests[i] = spps.make(field, std::move(runs));
  }
  return tests;
}

class FilterSearch {
 public:
  FilterSearch(SppManager& spps, const Schema& schema, Spp care, std::vector<Demand> demands)
      : spps_(spps), schema_(schema), fitter_(spps, schema, care), demands_(std::move(demands)) {
    Spp passing = care;
    Spp any_will_do = care;
    for (const Demand& demand : demands_) {
      passing = spps_.subtract(passing, demand.needed);
      if (demand.needed != kDrop) any_will_do = spps_.intersect(any_will_do, demand.allowed);
    }
    demands_.push_back({passing, passing});
    std::vector<Spp> tests{spps_.subtract(care, spps_.intersect(any_will_do, passing))};
    for (const Demand& demand : demands_) {
      tests.push_back(spps_.intersect(tests[0], demand.needed));
      tests.push_back(spps_.intersect(tests[0], demand.allowed));
    }
    tests = with_gaps_closed(spps_, std::move(tests));
    care_ = tests[0];
    for (std::size_t i = 0; i < demands_.size(); ++i)
      demands_[i] = {tests[2 * i + 1], tests[2 * i + 2]};
    for (const Spp node : nodes_below(spps_, tests)) size_ += spps_.runs(node).size();
    generation_ = spps_.new_generation();
    runs_at_start_ = spps_.live_runs();
  }

  std::optional<FilterList> find() {
    if (size_ > kMostRunsToStart) return std::nullopt;
    std::vector<Line> lines;
    for (Spp open = care_; wrong(open, pass()) != kDrop;) {
      reclaim({open});
      std::vector<Line> next = plainest_lines(open);
      if (next.empty()) return std::nullopt;
      for (Line& line : next) {
        if (!fitter_.meets(spps_.intersect(open, demands_[line.demand].needed), line.match))
          continue;
        open = spps_.subtract(open, match_test(spps_, line.match));
        lines.push_back(std::move(line));
        if (wrong(open, pass()) == kDrop) break;
      }
    }
    do {
      tighten(lines, /*refit=*/true);
    } while (shorten(lines));
    FilterList list;
    for (Line& line : lines) list.emplace_back(std::move(line.match), line.demand);
    return list;
  }

 private:
  struct Line {
    Match match;
    std::size_t demand = 0;
    Spp forbidden = kDrop;  // What gets this far, and must not match.
    Spp own = kDrop;        // What it matches, and the lines below would get wrong.
    Match hull;             // Of `own`.
  };
  using Shape = std::vector<FieldId>;  // The fields that a match may test.

  std::size_t pass() const { return demands_.size() - 1; }
  Spp wrong(Spp packets, std::size_t demand) {
    return spps_.subtract(packets, demands_[demand].allowed);
  }
  std::size_t runs_held() const { return spps_.live_runs() - runs_at_start_; }
  bool spent() const {
    return runs_held() > kMostRunsHeld || runs_freed_ > kMostRunsMade ||
           fitter_.steps() > kMostRunsWalked;
  }
  void reclaim(const std::vector<Spp>& keep) {
    if (runs_held() < kMostRunsHeld / 3) return;
    runs_freed_ += runs_held();
    spps_.collect(generation_, keep);
  }
  std::size_t cost(const std::vector<Line>& lines) const {
    std::size_t sum = 0;
    for (const Line& line : lines) {
      sum += reading_cost(schema_, line.match) + fitter_.raggedness(line.match);
    }
    return sum;
  }

  std::vector<Shape> one_field_more(const std::vector<Shape>& shapes) const {
    std::vector<Shape> longer;
    for (const Shape& shape : shapes) {
      for (const FieldId field : fitter_.fields()) {
        if (!shape.empty() && field <= shape.back()) continue;
        longer.emplace_back(shape).push_back(field);
      }
    }
    return longer.size() > kMostShapes ? std::vector<Shape>{fitter_.fields()} : longer;
  }

  // Matches of that shape that take some of `needed` and none of `forbidden`.
  std::vector<Match> matches_of(const Shape& shape, Spp needed, Spp forbidden) {
    Spp barred = forbidden;
    for (auto field = fitter_.fields().rbegin(); field != fitter_.fields().rend(); ++field) {
      if (std::ranges::count(shape, *field) == 0) barred = spps_.exists(*field, barred);
    }
    std::vector<Match> matches;
    for (Spp left = spps_.subtract(needed, barred);
         left != kDrop && matches.size() < kSeedsOfAShape;) {
      const Packet seed = least_packet(spps_, left, schema_.fields.size());
      Match match;
      for (const FieldId field : shape) match.push_back({field, ValueSet::of(seed[field])});
      for (Condition& it : match) it.values = fitter_.free_values(barred, match, it.field);
      const Spp taken = match_test(spps_, match);
      matches.push_back(fitter_.fit(spps_.intersect(needed, taken), barred).value_or(match));
      left = spps_.subtract(left, taken);
    }
    return matches;
  }

  // Those with the fewest fields and ragged edges; first the one that says the most.
  std::vector<Line> plainest_lines(Spp open) {
    std::vector<Line> best;
    std::size_t lowest = 0;
    for (std::vector<Shape> shapes{{}};
         !shapes.empty() && (best.empty() || shapes[0].size() <= lowest);
         shapes = one_field_more(shapes)) {
      for (std::size_t demand = 0; demand < demands_.size(); ++demand) {
        const Spp needed = spps_.intersect(open, demands_[demand].needed);
        for (const Shape& shape : needed == kDrop ? std::vector<Shape>{} : shapes) {
          if (spent()) return {};
          for (Match& match : matches_of(shape, needed, wrong(open, demand))) {
            const std::size_t score = match.size() + fitter_.raggedness(match);
            if (best.empty() || score < lowest)
              std::tie(best, lowest) = std::pair(std::vector<Line>{}, score);
            if (score == lowest) best.push_back({std::move(match), demand});
          }
        }
      }
    }
    std::ranges::stable_sort(best, std::greater(),
                             [&](const Line& it) { return reading_cost(schema_, it.match); });
    return best;
  }

  // From the last line to the first, finds the packets that need each, or takes it out.
  void tighten(std::vector<Line>& lines, bool refit) {
    std::vector<Spp> open{care_};
    for (const Line& line : lines) {
      open.push_back(spps_.subtract(open.back(), match_test(spps_, line.match)));
    }
    Spp right_below = demands_[pass()].allowed;
    for (std::size_t i = lines.size(); i-- > 0;) {
      Line& line = lines[i];
      line.own =
          spps_.subtract(spps_.intersect(open[i], match_test(spps_, line.match)), right_below);
      if (line.own == kDrop) {
        lines.erase(lines.begin() + static_cast<std::ptrdiff_t>(i));
        continue;
      }
      line.forbidden = wrong(open[i], line.demand);
      line.hull = fitter_.hull(line.own);
      std::optional<Match> fitted = refit ? fitter_.fit(line.own, line.forbidden) : std::nullopt;
      if (fitted && reading_cost(schema_, *fitted) <= reading_cost(schema_, line.match)) {
        line.match = std::move(*fitted);
      }
      const Spp taken = match_test(spps_, line.match);
      right_below = spps_.unite(spps_.subtract(right_below, taken),
                                spps_.intersect(taken, demands_[line.demand].allowed));
    }
  }

  // Takes out a line if the list is then cheaper. Its packets go to `heir`, or if that is the same
  // line, to the end of the list. Lines in their way are narrowed.
  bool remove(std::vector<Line>& lines, std::size_t gone, std::size_t heir) {
    std::vector<Line> fewer;
    Spp open = care_;
    for (std::size_t i = 0; i < lines.size(); ++i) {
      if (i == gone) continue;
      Line line = lines[i];
      const Spp forbidden = wrong(open, line.demand);
      if (i == heir || fitter_.meets(forbidden, line.match)) {
        const Spp own =
            spps_.intersect(open, spps_.unite(line.own, i == heir ? lines[gone].own : kDrop));
        if (own == kDrop) continue;
        std::optional<Match> fitted = fitter_.fit(own, forbidden);
        if (!fitted) return false;
        line.match = std::move(*fitted);
      }
      open = spps_.subtract(open, match_test(spps_, line.match));
      fewer.push_back(std::move(line));
    }
    if (wrong(open, pass()) != kDrop || cost(fewer) >= cost(lines)) return false;
    tighten(fewer, /*refit=*/false);
    lines = std::move(fewer);
    return true;
  }

  bool can_take_over(const Line& heir, const Line& gone) {
    if (heir.demand != gone.demand) return false;
    Match both = heir.hull;
    for (std::size_t i = 0; i < both.size(); ++i)
      both[i].values = both[i].values | gone.hull[i].values;
    return !fitter_.meets(heir.forbidden, both);
  }

  // As "pass all but these hosts", which the lines below say better by naming the hosts.
  bool may_be_a_complement(const Line& line) const {
    return line.demand == pass() && (line.match.size() == 1 || fitter_.raggedness(line.match) > 0);
  }

  bool shorten(std::vector<Line>& lines) {
    const std::size_t before = lines.size();
    for (std::size_t gone = before; gone-- > 0 && !spent();) {
      std::vector<Spp> held;
      for (const Line& line : lines) held.insert(held.end(), {line.forbidden, line.own});
      reclaim(held);
      for (std::size_t heir = lines.size(); heir-- > 0 && gone < lines.size() && !spent();) {
        const bool likely = heir == gone ? may_be_a_complement(lines[gone])
                                         : can_take_over(lines[heir], lines[gone]);
        if (likely && remove(lines, gone, heir)) break;
      }
    }
    return lines.size() < before;
  }

  SppManager& spps_;
  const Schema& schema_;
  MatchFitter fitter_;
  std::vector<Demand> demands_;  // The last is for `pass`.
  Spp care_ = kDrop;
  std::size_t size_ = 0;
  SppManager::Generation generation_{};
  std::size_t runs_at_start_ = 0;
  std::size_t runs_freed_ = 0;
};

}  // namespace

std::optional<FilterList> filter_list(SppManager& spps, const Schema& schema, Spp care,
                                      std::vector<Demand> demands) {
  for (Demand& demand : demands) demand.needed = spps.intersect(demand.needed, care);
  if (std::ranges::all_of(demands, [](const Demand& it) { return it.needed == kDrop; })) {
    return FilterList{};
  }
  const SppManager::Generation scratch = spps.new_generation();
  const std::size_t runs_before = spps.live_runs();
  std::optional<FilterList> list = FilterSearch(spps, schema, care, std::move(demands)).find();
  if (spps.live_runs() > 2 * runs_before + kMostRunsToStart) spps.collect(scratch, {});
  return list;
}

}  // namespace nkprobe
