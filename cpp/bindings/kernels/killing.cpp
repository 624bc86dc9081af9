#include "charlier/methods/killing/engine.hpp"

#include "../kernels.hpp"
#include "charlier/methods/killing/series.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> killed(MethodId method, EngineFactory usual, const Setup& setup,
                               const Settings& settings) {
    const EngineFactory surviving = method == MethodId::small_time ? killing::make_series<series::NormalLaw>
                                    : method == MethodId::adjoint ? killing::make_series<series::LognormalLaw>
                                                                  : usual;
    return killing::make(setup, [&](const Setup& own) { return surviving(own, settings); });
}

}  // namespace charlier::bindings::CHARLIER_ISA
