#include "agent/model/translate.hpp"

#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

class Translator {
 public:
  Translator(const Model& from, const Schema& to, SppManager& spps)
      : from_(from), to_(to), spps_(spps) {}

  Spp operator()(Spp node) {
    if (node == kDrop || node == kSkip) return node;
    if (const auto known = done_.find(node); known != done_.end()) return known->second;
    const SchemaField& old_field = from_.schema.fields[from_.spps->field(node)];
    const FieldId field = to_.field_named(old_field.name);
    std::vector<Spp> terms;
    for (const Branch& branch : branches_of(*from_.spps, node)) {
      Spp step = spps_.test(field, renumbered(old_field.header, branch.values));
      if (branch.assigned) {
        const Value value = renumbered(old_field.header, ValueSet::of(*branch.assigned)).lowest();
        step = spps_.sequence(step, spps_.assign(field, value));
      }
      terms.push_back(spps_.sequence(step, (*this)(branch.child)));
    }
    return done_[node] = spps_.unite(std::move(terms));
  }

 private:
  ValueSet renumbered(Header header, const ValueSet& values) const {
    if (from_.schema.plain_numbers || !is_place(header)) {
      return values;
    }
    const auto names = header == Header::kSwitch ? &Schema::switches : &Schema::ports;
    std::vector<Range> old_numbers;
    std::vector<Range> new_numbers;
    for (const auto& [value, name] : (from_.schema.*names).all()) {
      const Value number = (to_.*names).find(name).value_or(value);
      old_numbers.push_back({value, value});
      if (values.contains(value)) new_numbers.push_back({number, number});
    }
    return (values - ValueSet(old_numbers)) | ValueSet(new_numbers);
  }

  const Model& from_;
  const Schema& to_;
  SppManager& spps_;
  absl::flat_hash_map<Spp, Spp> done_;
};

}  // namespace

void extend_schema(Schema& schema, const Schema& other) {
  for (const SchemaField& field : other.fields) {
    if (!schema.find(field.name)) schema.fields.push_back(field);
  }
  if (schema.plain_numbers) return;  // Its numbers are the target's own, and names only labels.
  for (const auto& [value, name] : other.switches.all()) schema.switches.add(name);
  for (const auto& [value, name] : other.ports.all()) schema.ports.add(name);
}

Model translate(const Model& model, const Schema& schema, std::shared_ptr<SppManager> spps) {
  Model result = model;
  result.spps = std::move(spps);
  result.schema = schema;
  Translator translator(model, schema, *result.spps);
  result.scope = translator(model.scope);
  const std::optional<FieldId> flow = schema.find(Header::kFlow);
  if (flow && !schema.plain_numbers && !model.schema.find(Header::kFlow)) {
    result.scope = result.spps->intersect(result.scope, result.spps->test(*flow, kFirstPacket));
  }
  result.balanced = translator(model.balanced);
  for (State& state : result.automaton.states) {
    state.observation = translator(state.observation);
    for (Transition& transition : state.transitions) {
      transition.label = translator(transition.label);
    }
  }
  return result;
}

}  // namespace nkprobe
