// The method `EarlyExercise`. It is apart from `Auto` so that a program with European options alone need not
// compile it.
#pragma once

#include <memory>

#include "charlier/auto.hpp"
#include "charlier/methods/backward/engine.hpp"

namespace charlier::inline CHARLIER_ISA {

/// `Auto` or `FiniteDifference`, extended to American and Bermudan exercise and to a market with cash
/// dividends.
template <class Method = Auto>
struct EarlyExercise {
    static_assert(Method::id == MethodId::automatic || Method::id == MethodId::finite_difference,
                  "only Auto and FiniteDifference price early exercise and cash dividends");
    static constexpr MethodId id = Method::id;
    static constexpr bool exercises = true;
    Method method = {};

    template <class Model>
    auto build_for(const model::Setup& setup, bool few_options = false) const {
        return std::make_unique<methods::backward::Router<Method>>(
            setup, method.template build_for<Model>(methods::backward::without_cash(setup), few_options));
    }

    auto build(const model::Setup& setup) const {
        return std::make_unique<methods::backward::Router<Method>>(
            setup, method.build(methods::backward::without_cash(setup)));
    }
};

}  // namespace charlier::inline CHARLIER_ISA
