// Putting a model in the terms of another model, or of a config.
#pragma once

#include <memory>

#include "agent/model/model.hpp"

namespace nkprobe {

// Adds the fields, switches and ports of `other` that `schema` lacks, which keeps its numbers.
void extend_schema(Schema& schema, const Schema& other);

// The model with the numbers of `schema`, which must have all of its names, and with handles of
// `spps`. It neither tests nor changes the fields that it did not have; without `flow`, it
// speaks of first packets alone.
Model translate(const Model& model, const Schema& schema, std::shared_ptr<SppManager> spps);

}  // namespace nkprobe
