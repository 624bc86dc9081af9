#include "charlier/volatility.hpp"

#include "../kernels.hpp"

namespace charlier::bindings::CHARLIER_ISA {

Faults convert(Conversion conversion, const OneOrMany<double>& given, const Contracts& contracts,
               std::span<double> out) {
    if (conversion == Conversion::black_price) return black_price(given, contracts, out);
    if (conversion == Conversion::implied_vol) return implied_vol(given, contracts, out);
    if (conversion == Conversion::bachelier_price) return bachelier_price(given, contracts, out);
    return implied_normal_vol(given, contracts, out);
}

Faults black_greeks(const OneOrMany<double>& vol, GreekContracts contracts, std::span<double> out,
                    std::size_t plane) {
    const auto under = [&](const auto& each) {
        return contracts.lognormal ? black::greeks_of<black::Law::lognormal>(vol, each, out, plane)
                                   : black::greeks_of<black::Law::normal>(vol, each, out, plane);
    };
    return contracts.spot != nullptr ? under(*contracts.spot) : under(*contracts.forward);
}

}  // namespace charlier::bindings::CHARLIER_ISA
