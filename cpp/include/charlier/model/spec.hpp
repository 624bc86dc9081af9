// A model as data: its parameters, and for each method the formulas and tables that the code generator
// derived. They are constants in a model's header, and are built at run time for a model defined in Python.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "charlier/model/formula.hpp"
#include "charlier/numerics/error.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::model {

inline constexpr std::size_t max_parameters = 32;
inline constexpr std::size_t max_factors = 4;
/// The most outputs of a formula "coefficients": three a state, two rates, and the correlations.
inline constexpr std::size_t max_equation_outputs = 3 * max_factors + 2 + max_factors * (max_factors - 1) / 2;

enum class MethodId : std::uint8_t {
    automatic,
    small_time,
    adjoint,
    hermite,
    cumulant,
    exact,
    fourier,
    finite_difference,
    monte_carlo,
    hagan,
    integral_equation,  ///< not a method to ask for, but how `Auto` prices American Black-Scholes options
};

inline constexpr std::string_view method_names[] = {
    "auto",    "small_time",        "adjoint",     "hermite", "cumulant",          "exact",
    "fourier", "finite_difference", "monte_carlo", "hagan",   "integral_equation",
};

constexpr std::string_view name_of(MethodId method) { return method_names[static_cast<std::size_t>(method)]; }

constexpr MethodId method_named(std::string_view name) {
    return static_cast<MethodId>(std::find(std::begin(method_names), std::end(method_names), name) -
                                 method_names);
}

struct Parameter {
    std::string_view name;
    double lower, upper;
    bool lower_open, upper_open;
};

struct Table {
    std::string_view name;
    std::span<const std::int32_t> values;
};

/// What one method needs for one model. It serves every order up to `order`.
struct Recipe {
    MethodId method = MethodId::automatic;
    int order = 0;
    std::span<const Formula> formulas = {};
    std::span<const Table> tables = {};

    constexpr const Formula* find(std::string_view name) const {
        for (const Formula& candidate : formulas) {
            if (candidate.name == name) return &candidate;
        }
        return nullptr;
    }

    const Formula& formula(std::string_view name) const {
        if (const Formula* found = find(name)) return *found;
        throw InputError("the model's generated code has no formula '" + std::string(name) +
                         "': export it again");
    }

    /// Empty if there is no such table.
    constexpr std::span<const std::int32_t> table(std::string_view name) const {
        for (const Table& candidate : tables) {
            if (candidate.name == name) return candidate.values;
        }
        return {};
    }

    /// Entry i of a table of flags; false if there is no such table.
    constexpr bool flag(std::string_view name, std::size_t i = 0) const {
        return i < table(name).size() && table(name)[i] != 0;
    }
};

/// The forward is spot * exp((rate - dividend) T) for `carry` and the spot for `zero`. `other` is not traded.
enum class Growth : std::uint8_t { other, zero, carry };

/// The inputs of a formula start with the parameters, spot, rate and dividend. `common` holds these:
///   conditions  values that must be positive (where the table "strict" says so) or at least zero
///   range       the open interval of spots that the parameters allow, then the least and greatest level ever
///   state       every state's value today
///   underlying  the underlying, with the states as further inputs
///   coefficients  of time and the states: each state's drift and volatility, its correlation with the first
///                 state, the intensity of jumps, and whatever else may vary. Its flags are described in
///                 charlier_codegen's model_recipe.
///   limits      of time and the states: values that must not be negative; "domains" has each state's ends
struct ModelSpec {
    std::string_view name;
    std::span<const Parameter> parameters = {};
    std::span<const std::string_view> conditions = {};
    int factors = 1;
    Growth growth = Growth::other;
    bool scale_free = false;        ///< underlying / forward depends on neither the spot nor the rates
    bool flat_rates_exact = false;  ///< curves matter only through their zero rates at the expiry
    Recipe common = {};
    std::span<const Recipe> recipes = {};
    /// The model has a discount rate, or a default intensity, of its own. Its recipes then describe the paths
    /// that survive, and methods/killing/ makes prices of them.
    bool discounts = false, defaults = false;
    const ModelSpec* riskless = nullptr;  ///< with both: the same model with no default
    /// What each output of the formula "limits" stands for, and the names of the states.
    std::span<const std::string_view> limits = {}, states = {};
    /// Set on the copy that methods/killing/ gives to an engine, whose law then has a mass other than 1.
    bool loses_mass = false;

    constexpr bool killed() const { return discounts || defaults; }

    constexpr bool traded() const { return growth != Growth::other; }

    constexpr const Recipe* find(MethodId method) const {
        for (const Recipe& candidate : recipes) {
            if (candidate.method == method) return &candidate;
        }
        return nullptr;
    }

    /// Whether its transform solves an equation in one variable, and so has fewer digits than a formula.
    bool transform_on_a_grid() const {
        const Recipe* const found = find(MethodId::fourier);
        return found != nullptr && !found->table("reduced").empty();
    }

    /// The method's recipe, which must reach `order`.
    const Recipe& recipe(MethodId method, int order = 0) const {
        const Recipe* found = find(method);
        if (found == nullptr) {
            std::string others;
            for (const Recipe& other : recipes) others += ", " + std::string(name_of(other.method));
            throw InputError(std::string(name_of(method)) + " does not apply to " + std::string(name) +
                             "; these do: auto" + others);
        }
        if (order < 0 || order > found->order) {
            throw InputError(std::string(name_of(method)) + ": order must lie in [0, " +
                             std::to_string(found->order) + "] for " + std::string(name) + ", got " +
                             std::to_string(order));
        }
        return *found;
    }
};

namespace detail {

inline bool allows(const Parameter& range, double value) {
    return (range.lower_open ? value > range.lower : value >= range.lower) &&
           (range.upper_open ? value < range.upper : value <= range.upper);
}

[[gnu::cold]] inline std::string refusal(std::string_view model, const Parameter& range, double value) {
    std::string allowed = "be a finite number";
    if (std::isfinite(range.lower) && std::isfinite(range.upper)) {
        allowed = std::string("lie in ") + (range.lower_open ? "(" : "[") + to_text(range.lower) + ", " +
                  to_text(range.upper) + (range.upper_open ? ")" : "]");
    } else if (std::isfinite(range.lower) && std::isfinite(value)) {
        allowed = (range.lower_open ? "be above " : "be at least ") + to_text(range.lower);
    } else if (std::isfinite(range.upper) && std::isfinite(value)) {
        allowed = (range.upper_open ? "be below " : "be at most ") + to_text(range.upper);
    }
    std::string got = to_text(value);
    if (got.find_first_not_of("-0123456789") == std::string::npos) got += ".0";
    const bool percentage = range.upper == 1.0 && std::abs(value) > 2.0 && allows(range, value / 100.0);
    return std::string(model) + ": " + std::string(range.name) + " must " + allowed + ", got " + got +
           (percentage ? " (a percentage?)" : "");
}

}  // namespace detail

/// Throws unless the values are parameters of the model.
inline void check_parameters(const ModelSpec& spec, std::span<const double> values) {
    if (values.size() != spec.parameters.size() || values.size() > max_parameters) {
        throw InputError(std::string(spec.name) + " has " + std::to_string(spec.parameters.size()) +
                         " parameters");
    }
    double inputs[max_parameters + 3] = {};
    for (std::size_t i = 0; i < values.size(); ++i) {
        if (!detail::allows(spec.parameters[i], values[i]))
            throw InputError(detail::refusal(spec.name, spec.parameters[i], values[i]));
        inputs[i] = values[i];
    }
    if (spec.conditions.empty()) return;
    WorkVector<double> margins(spec.conditions.size());
    spec.common.formula("conditions")(+inputs, margins.data());
    const auto strict = spec.common.table("strict");
    for (std::size_t i = 0; i < margins.size(); ++i) {
        if (strict[i] != 0 ? margins[i] > 0.0 : margins[i] >= 0.0) continue;
        std::string got;
        for (std::size_t j = 0; j < values.size(); ++j) {
            got += (j == 0 ? "" : ", ") + std::string(spec.parameters[j].name) + "=" + to_text(values[j]);
        }
        throw InputError(std::string(spec.name) + " needs " + std::string(spec.conditions[i]) + "; got " +
                         got);
    }
}

}  // namespace charlier::model
