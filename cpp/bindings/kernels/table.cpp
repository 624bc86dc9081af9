// Gathers one instruction set's entry points. The table is constant, so none of its code runs before it is
// chosen.
#include "../kernels.hpp"

namespace charlier::bindings::CHARLIER_ISA {

using Factory = std::unique_ptr<Engine>(const Setup&, const Settings&);

Factory automatic;
Factory small_time;
Factory adjoint;
Factory hermite;
Factory hermite_parts;
std::vector<double> hermite_coefficients(const Setup&, std::size_t, std::size_t);
Factory exact;
Factory fourier;
Factory finite_difference;
Factory cumulant;
Factory monte_carlo;
Report run_batch(const Engine&, Quantity, const Options&, const Results&, Interrupt);
Faults convert(Conversion, const OneOrMany<double>&, const Contracts&, std::span<double>);

extern constinit const Kernels table = [] {
    Kernels result{};
    const auto add = [&](MethodId method, EngineFactory factory) {
        result.engines[static_cast<std::size_t>(method)] = factory;
    };
    add(MethodId::automatic, automatic);
    add(MethodId::small_time, small_time);
    add(MethodId::adjoint, adjoint);
    add(MethodId::hermite, hermite);
    add(MethodId::exact, exact);
    add(MethodId::fourier, fourier);
    add(MethodId::finite_difference, finite_difference);
    add(MethodId::cumulant, cumulant);
    add(MethodId::monte_carlo, monte_carlo);
    result.run_batch = run_batch;
    result.convert = convert;
    result.hermite_parts = hermite_parts;
    result.hermite_coefficients = hermite_coefficients;
    return result;
}();

}  // namespace charlier::bindings::CHARLIER_ISA
