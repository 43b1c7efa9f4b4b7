// Which packets a model rewrites.
#pragma once

#include "agent/model/model.hpp"

namespace nkprobe {

// The test for the packets that are delivered with another value in the field. A value that the
// target chooses counts as another.
Spp packets_changing(const Model& model, FieldId field);

}  // namespace nkprobe
