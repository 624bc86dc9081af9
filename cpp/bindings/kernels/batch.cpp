#include "charlier/batch/driver.hpp"

#include "../kernels.hpp"
#include "charlier/methods/auto/ladder.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> automatic(const Setup& setup, const Settings& settings) {
    return std::make_unique<methods::automatic::Ladder<>>(setup, settings, kernels().engines);
}

Report run_batch(const Engine& engine, Quantity quantity, const Options& options, const Results& results,
                 Interrupt interrupt) {
    return batch::run_batch(engine, quantity, options, results, interrupt);
}

}  // namespace charlier::bindings::CHARLIER_ISA
