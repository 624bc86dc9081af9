#include "../kernels.hpp"
#include "charlier/black/american/batch.hpp"

namespace charlier::bindings::CHARLIER_ISA {

Faults black_with_terms(black::american::Task task, const OneOrMany<double>& given,
                        const SpotContracts& contracts, const OneOrMany<double>& time,
                        const black::american::Terms& terms, std::span<double> out, std::size_t plane) {
    return black::american::run(task, given, contracts, time, terms, out, plane);
}

}  // namespace charlier::bindings::CHARLIER_ISA
