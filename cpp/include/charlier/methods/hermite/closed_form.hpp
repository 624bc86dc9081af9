// Calls and puts from the printed closed forms of Xiu's B, C and D (eq. 15).
//
// They divide by a power of the strike's distance, and so lose every digit near the money. Far from it they
// spare the outer panels, wherever their own running bound shows that rounding is as small as the panels'
// would be.
#pragma once

#include <cmath>
#include <cstddef>

#include "charlier/methods/hermite/block.hpp"
#include "charlier/model/setup.hpp"
#include "charlier/numerics/rounded.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

class ClosedForm {
  public:
    /// The recipe's formula "closed_form" gives C^(-1), and then B, C and D of a call at each order.
    ClosedForm(const Recipe& recipe, const Inputs<double>& inputs, std::size_t order, bool jumps)
        : formula_(recipe.find("closed_form")), inputs_(inputs), order_(order), jumps_(jumps) {
        if (formula_ != nullptr &&
            (order == 0 || 3 * order + 4 > formula_->output_count || formula_->registers() > max_registers))
            formula_ = nullptr;
    }

    /// With no jumps a put has the call's series, with -z for z.
    bool serves(Payoff payoff) const {
        return formula_ != nullptr && payoff.is_vanilla() && !(payoff.below && jumps_);
    }

    struct Prices {
        /// NaN where rounding, or a limit that the formula does not take, rules the closed form out.
        Lane value;
        Lane last_term;
    };

    CHARLIER_OUTLINE Prices prices(Payoff payoff, Lane strike, double expiry) const {
        Rounded in[max_parameters + 4], out[3 * max_terms + 1], registers[max_registers];
        for (std::size_t n = 0; n < inputs_.size(); ++n) in[n] = inputs_.values[n];
        in[inputs_.size()] = {strike, Lane{}};
        formula_->interpret(+in, +out, +registers);
        const Rounded root = std::sqrt(expiry), z = Rounded(payoff.side()) * out[0] / root;
        const Lane density = math::normal_pdf(z.value), probability = math::normal_cdf(z.value, density);
        const Rounded phi{density, density * math::abs(z.value) * z.error},
            big_phi{probability, density * z.error};
        Rounded sum = 0.0, term = 0.0, power = 1.0;
        for (std::size_t k = 0; k <= order_; ++k, power = power * expiry) {
            const Rounded* const parts = out + 1 + 3 * k;
            term =
                power * Xiu::term(Rounded(payoff.side()) * big_phi, phi, root, parts[0], parts[1], parts[2]);
            sum = sum + term;
        }
        return {
            math::select(sum.error <= allowed_rounding * math::abs(sum.value), sum.value, math::not_a_number),
            math::abs(term.value)};
    }

  private:
    // As a share of the price itself, so that a far strike keeps its vol. docs/hermite.md promises it of the
    // spot.
    static constexpr double allowed_rounding = 1e-11;
    // Enough for every built-in model, in a quarter of a megabyte of stack at most.
    static constexpr std::size_t max_registers = 2100;

    const Formula* formula_;
    const Inputs<double>& inputs_;
    std::size_t order_;
    bool jumps_;
};

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
