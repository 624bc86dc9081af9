// Runs a batch without the GIL, on one thread or several, and lets Ctrl-C through.
#pragma once

#include <cstddef>
#include <functional>

#include "charlier/batch/options.hpp"

namespace charlier::bindings {

using namespace batch;

/// Does elements `begin` to `end` as part number `part`, asking `interrupt` between pieces of work.
using Work = std::function<void(std::size_t part, std::size_t begin, std::size_t end, Interrupt interrupt)>;

/// Cuts `size` elements into `parts` equal ranges, one a thread. Call it with the GIL. It raises what a
/// signal handler raised, or rethrows what a part threw, once every thread has stopped.
void run_parts(std::size_t size, std::size_t parts, const Work& work);

}  // namespace charlier::bindings
