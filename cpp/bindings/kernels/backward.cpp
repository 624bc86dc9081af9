// One file for both, since they share the Black-Scholes solvers.
#include "../kernels.hpp"
#include "charlier/black/american/batch.hpp"
#include "charlier/methods/backward/engine.hpp"

namespace charlier::bindings::CHARLIER_ISA {

Faults black_with_terms(black::american::Task task, const OneOrMany<double>& given,
                        const SpotContracts& contracts, const OneOrMany<double>& time,
                        const black::american::Terms& terms, std::span<double> out, std::size_t plane) {
    return black::american::run(task, given, contracts, time, terms, out, plane);
}

std::unique_ptr<Engine> exercising(EngineFactory european, const Setup& setup, const Settings& settings) {
    return std::make_unique<methods::backward::Router<>>(
        setup, european(methods::backward::without_cash(setup), settings));
}

}  // namespace charlier::bindings::CHARLIER_ISA
