#include "../kernels.hpp"
#include "charlier/methods/adjoint/rows.hpp"
#include "charlier/methods/small_time/rows.hpp"

namespace charlier::bindings::CHARLIER_ISA {

PriceRows printed_series(MethodId method, int factors) {
    if (factors > 2) return nullptr;
    if (method == MethodId::adjoint) return factors == 1 ? adjoint::price_rows<1> : adjoint::price_rows<2>;
    if (method != MethodId::small_time && method != MethodId::automatic) return nullptr;
    return factors == 1 ? small_time::price_rows<1> : small_time::price_rows<2>;
}

}  // namespace charlier::bindings::CHARLIER_ISA
