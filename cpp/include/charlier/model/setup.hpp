// A checked model and market: what an engine is built from.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>

#include "charlier/model/market.hpp"
#include "charlier/model/spec.hpp"
#include "charlier/numerics/jet.hpp"

namespace charlier::model {

/// A formula's inputs: the parameters, spot, rate and dividend, with room after them for a method's own.
/// The rates are the zero rates at `expiry`. T is `double` or `Jet`.
template <class T>
struct Inputs {
    std::array<T, max_parameters + 32> values;
    std::size_t parameter_count;
    T expiry;

    const T* data() const { return values.data(); }
    std::size_t size() const { return parameter_count + 3; }
    T& spot() { return values[parameter_count]; }
    T& rate() { return values[parameter_count + 1]; }
    T& dividend() { return values[parameter_count + 2]; }
    T& extra(std::size_t i) { return values[size() + i]; }
    const T& spot() const { return values[parameter_count]; }
    const T& rate() const { return values[parameter_count + 1]; }
    const T& dividend() const { return values[parameter_count + 2]; }

    T discount() const { return exponential(-rate() * expiry); }

    /// The forward of a traded underlying.
    T forward(Growth growth) const {
        return growth == Growth::carry ? spot() * exponential((rate() - dividend()) * expiry) : spot();
    }

  private:
    static T exponential(const T& x) {
        using std::exp;
        return exp(x);
    }
};

/// The spec must outlive this and every engine built from it.
class Setup {
  public:
    Setup(const ModelSpec& spec, std::span<const double> parameters, Market market)
        : spec_(&spec), market_(std::move(market)) {
        check_parameters(spec, parameters);
        std::copy(parameters.begin(), parameters.end(), parameters_.begin());
        Inputs<double> today = inputs(0.0);
        for (const auto& [name, value] : {std::pair{"spot", today.spot()}, std::pair{"rate", today.rate()},
                                          std::pair{"dividend", today.dividend()}}) {
            if (!std::isfinite(value))
                throw InputError(std::string(name) + " must be finite, got " + to_text(value));
        }
        double range[4];
        spec.common.formula("range")(today.data(), +range);
        if (!(market_.spot > range[0] && market_.spot < range[1])) refuse_spot(range[0], range[1]);
        lowest_ = range[2];
        highest_ = range[3];
    }

    const ModelSpec& spec() const { return *spec_; }
    const Market& market() const { return market_; }
    std::span<const double> parameters() const { return {parameters_.data(), spec_->parameters.size()}; }

    /// The least and the greatest level that the underlying can take.
    double lowest() const { return lowest_; }
    double highest() const { return highest_; }

    /// What tolerances are a share of: the size of the spot, or 1 for a level that starts at zero.
    double scale() const { return market_.spot == 0.0 ? 1.0 : std::abs(market_.spot); }

    /// The forward of a traded underlying.
    double traded_forward(double expiry) const {
        if (spec_->growth != Growth::carry) return market_.spot;
        return market_.spot *
               std::exp((market_.rate.zero_rate(expiry) - market_.dividend.zero_rate(expiry)) * expiry);
    }

    template <class T = double>
    Inputs<T> inputs(double expiry) const {
        Inputs<T> result;
        result.parameter_count = spec_->parameters.size();
        result.expiry = expiry;
        std::copy_n(parameters_.begin(), result.parameter_count, result.values.begin());
        result.spot() = market_.spot;
        result.rate() = market_.rate.zero_rate(expiry);
        result.dividend() = market_.dividend.zero_rate(expiry);
        return result;
    }

    /// The same model under the flat rates that give the curves' forward and discount factor at `expiry`.
    Setup flattened(double expiry) const {
        return {*spec_, parameters(),
                Market{market_.spot, market_.rate.zero_rate(expiry), market_.dividend.zero_rate(expiry)}};
    }

  private:
    [[noreturn]] void refuse_spot(double lower, double upper) const {
        const std::string allowed =
            std::isfinite(upper) ? "lie between " + to_text(lower) + " and " + to_text(upper)
            : lower == 0.0       ? "be above 0"
                                 : "be above " + to_text(lower) + ", the floor that these parameters imply";
        throw InputError(std::string(spec_->name) + ": spot must " + allowed + ", got " +
                         to_text(market_.spot));
    }

    const ModelSpec* spec_;
    std::array<double, max_parameters> parameters_ = {};
    Market market_;
    double lowest_ = 0.0, highest_ = 0.0;
};

}  // namespace charlier::model
