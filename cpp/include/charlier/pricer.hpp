// A model, a market and a method, ready to price.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include "charlier/batch/book.hpp"
#include "charlier/contract.hpp"
#include "charlier/implied_vol.hpp"
#include "charlier/kind.hpp"
#include "charlier/market.hpp"
#include "charlier/methods/killing/engine.hpp"
#include "charlier/spec.hpp"

namespace charlier::methods::backward {
class ExercisingEngine;
}

namespace charlier::inline CHARLIER_ISA {

using batch::Finding, batch::Report, contract::Exercise;

struct Evaluation {
    double price, error;
    MethodId method;
    bool trusted;  ///< false where Python would warn or raise
};

/// `parameters` follows the order of the model's members.
template <std::size_t Parameters>
struct Greeks {
    double price, delta, gamma, theta, rho;
    std::array<double, Parameters> parameters;
    double dividend_rho = 0.0;
    bool trusted = true;  ///< false where Python would warn or raise

    /// A structured binding takes the first six members.
    template <std::size_t I>
    auto& get() & {
        return std::get<I>(std::tie(price, delta, gamma, theta, rho, parameters));
    }
    template <std::size_t I>
    const auto& get() const& {
        return std::get<I>(std::tie(price, delta, gamma, theta, rho, parameters));
    }
    template <std::size_t I>
    auto&& get() && {
        return std::move(get<I>());
    }
};

/// Options that may each have their own market and parameters. What is left out is the Pricer's own.
struct OptionBook {
    OneOrMany<double> strike, expiry;
    OneOrMany<Kind> kind = Kind::call;
    std::optional<OneOrMany<double>> spot = {}, rate = {}, dividend = {};
    std::vector<std::pair<std::string_view, OneOrMany<double>>> parameters = {};
    Exercise exercise = Exercise::european;
    std::vector<double> exercise_times = {};  ///< for `Exercise::bermudan`
};

struct Auto;

/// Building one checks the arguments, throwing `InputError`, and does the work that depends on neither strike
/// nor expiry. After that an invalid strike or expiry gives NaN. Copies share their engine, and threads may
/// share one.
template <class Model, class Method = Auto>
class Pricer {
    static_assert(Model::supports(Method::id),
                  "this method does not apply to this model: see docs/models.md");

  public:
    Pricer(const Model& model, Market market, const Method& method = {})
        : method_(method),
          built_(build_own(model::Setup(Model::spec(), model.parameters(), std::move(market)))),
          engine_(built_->engine.get()) {}

    double price(double strike, double expiry, Kind kind = Kind::call) const {
        return evaluate(strike, expiry, kind).price;
    }

    Evaluation evaluate(double strike, double expiry, Kind kind = Kind::call) const {
        Evaluation result{};
        result.trusted = run(batch::Quantity::price, {&strike, 1}, {&expiry, 0}, kind,
                             {&result.price, &result.error, &result.method})
                             .clean();
        return result;
    }

    /// Early exercise needs the method `EarlyExercise`. `times` are a Bermudan option's.
    double price(double strike, double expiry, Kind kind, Exercise exercise,
                 const std::vector<double>& times = {}) const {
        return evaluate(strike, expiry, kind, exercise, times).price;
    }

    Evaluation evaluate(double strike, double expiry, Kind kind, Exercise exercise,
                        const std::vector<double>& times = {}) const {
        Evaluation result{};
        result.trusted = batch::run_batch(*engine_, batch::Quantity::price,
                                          {1, {&strike}, {&expiry}, {&kind}, exercise, &times},
                                          {&result.price, &result.error, &result.method})
                             .clean();
        return result;
    }

    /// The spots, from `lower` to `upper`, at which an American option is exercised at `time`.
    template <class Engine = methods::backward::ExercisingEngine>
    auto exercise_region(double strike, double expiry, double time, Kind kind = Kind::put) const {
        static_assert(requires { Method::exercises; }, "the exercise region needs the method EarlyExercise");
        return static_cast<const Engine&>(*engine_).region(
            {expiry, contract::payoff_of(kind), Exercise::american}, strike, time);
    }

    /// Many strikes at one expiry. `errors` may be empty. Spans of the wrong size throw.
    Report price(std::span<const double> strikes, double expiry, std::span<double> prices,
                 Kind kind = Kind::call, std::span<double> errors = {}) const {
        return run(batch::Quantity::price, strikes, {&expiry, 0}, kind, into(strikes, prices, errors));
    }

    /// Each option with its own expiry.
    Report price(std::span<const double> strikes, std::span<const double> expiries, std::span<double> prices,
                 Kind kind = Kind::call, std::span<double> errors = {}) const {
        require_size("expiries", expiries.size(), strikes.size());
        return run(batch::Quantity::price, strikes, {expiries.data()}, kind, into(strikes, prices, errors));
    }

    /// The output's size is the book's. An invalid spot, rate or parameter throws, and a NaN gives NaN.
    Report price(const OptionBook& book, std::span<double> prices, std::span<double> errors = {}) const {
        return run(batch::Quantity::price, book, prices.size(), into(prices, prices, errors));
    }

    Report implied_vol(const OptionBook& book, std::span<double> vols) const {
        return run(batch::Quantity::implied_vol, book, vols.size(), {vols.data()});
    }

    Report implied_normal_vol(const OptionBook& book, std::span<double> vols) const {
        return run(batch::Quantity::implied_normal_vol, book, vols.size(), {vols.data()});
    }

    /// `planes` holds every option's price, then every delta, gamma, theta, rho and dividend rho, then the
    /// sensitivities to each parameter.
    Report greeks(const OptionBook& book, std::span<double> planes) const {
        const std::size_t count = batch::plane_count(*engine_, batch::Quantity::greeks),
                          size = planes.size() / count;
        if (size * count != planes.size())
            throw InputError("the output must have " + std::to_string(count) + " elements an option");
        return run(batch::Quantity::greeks, book, size, {.value = planes.data(), .plane = size});
    }

    double implied_vol(double strike, double expiry) const {
        double vol;
        implied_vol({&strike, 1}, expiry, {&vol, 1});
        return vol;
    }

    Report implied_vol(std::span<const double> strikes, double expiry, std::span<double> vols) const {
        return run(batch::Quantity::implied_vol, strikes, {&expiry, 0}, Kind::call, into(strikes, vols, {}));
    }

    /// Bachelier's vol, in units of price.
    double implied_normal_vol(double strike, double expiry) const {
        double vol;
        implied_normal_vol({&strike, 1}, expiry, {&vol, 1});
        return vol;
    }

    Report implied_normal_vol(std::span<const double> strikes, double expiry, std::span<double> vols) const {
        return run(batch::Quantity::implied_normal_vol, strikes, {&expiry, 0}, Kind::call,
                   into(strikes, vols, {}));
    }

    /// A series, order by order; `out` has one place for each.
    Report terms(double strike, double expiry, std::span<double> out, Kind kind = Kind::call) const {
        if (engine_->traits().terms == 0) throw InputError("terms needs a series method");
        require_size("out", out.size(), batch::plane_count(*engine_, batch::Quantity::terms));
        return run(batch::Quantity::terms, {&strike, 1}, {&expiry, 0}, kind,
                   {.value = out.data(), .plane = 1});
    }

    auto greeks(double strike, double expiry, Kind kind = Kind::call, Exercise exercise = Exercise::european,
                const std::vector<double>& times = {}) const {
        constexpr std::size_t count = std::tuple_size_v<decltype(Model{}.parameters())>;
        double v[batch::market_greeks + count];
        const numerics::Workspace::Use use(built_->workspace.get());
        const Report report = batch::run_batch(*engine_, batch::Quantity::greeks,
                                               {1, {&strike}, {&expiry, 0}, {&kind, 0}, exercise, &times},
                                               {.value = v, .plane = 1});
        namespace greek = methods::greek;
        Greeks<count> result{v[greek::price],        v[greek::delta], v[greek::gamma],
                             v[greek::theta],        v[greek::rho],   {},
                             v[greek::dividend_rho], report.clean()};
        std::copy_n(v + batch::market_greeks, count, result.parameters.begin());
        return result;
    }

    double density(double level, double expiry) const { return price(level, expiry, Kind::density); }

    double forward(double expiry) const {
        if (expiry == 0.0) return engine_->setup().market().spot;
        return expiry > 0.0 && std::isfinite(expiry) ? engine_->forward(expiry).value : math::not_a_number;
    }

    /// The price of 1 at the expiry: the market's discount factor, or the bond of a model's own discount
    /// rate.
    double discount(double expiry) const {
        if (expiry == 0.0) return 1.0;
        return expiry > 0.0 && std::isfinite(expiry) ? engine_->discount(expiry).value : math::not_a_number;
    }

  private:
    struct Built {
        /// For the tables of a series' Greeks, and for its engines at other inputs. Null for other methods.
        std::unique_ptr<numerics::Workspace> workspace;
        std::unique_ptr<const methods::Engine> engine;
    };

    std::shared_ptr<const Built> build_own(const model::Setup& setup) const {
        // A table of derivatives takes at most about twice the memory of the engine's own. There is one for
        // each Greek, here and at one other spot. The least size covers an engine that needed no tables.
        constexpr std::size_t tables_a_greek = 4, least_bytes = std::size_t{1} << 20,
                              most_bytes = std::size_t{1} << 28;
        const std::size_t before = numerics::Workspace::taken();
        const auto built = std::make_shared<Built>(Built{nullptr, build(setup)});
        const std::size_t bytes = (numerics::Workspace::taken() - before) * tables_a_greek *
                                  batch::plane_count(*built->engine, batch::Quantity::greeks);
        if (built->engine->traits().terms > 0)
            built->workspace =
                std::make_unique<numerics::Workspace>(std::clamp(bytes, least_bytes, most_bytes));
        return built;
    }

    static void require_size(const char* name, std::size_t size, std::size_t wanted) {
        if (size == wanted) return;
        throw InputError(std::string(name) + " must have " + std::to_string(wanted) + " elements, got " +
                         std::to_string(size));
    }

    static batch::Results into(std::span<const double> strikes, std::span<double> values,
                               std::span<double> errors) {
        require_size("the output", values.size(), strikes.size());
        if (!errors.empty()) require_size("errors", errors.size(), strikes.size());
        return {values.data(), errors.empty() ? nullptr : errors.data()};
    }

    Report run(batch::Quantity quantity, std::span<const double> strikes,
               numerics::Column<const double> expiry, Kind kind, const batch::Results& results) const {
        return batch::run_batch(*engine_, quantity, {strikes.size(), {strikes.data()}, expiry, {&kind, 0}},
                                results);
    }

    std::unique_ptr<methods::Engine> build(const model::Setup& setup,
                                           [[maybe_unused]] bool few_options = false) const {
        if constexpr (!requires { Method::exercises; }) {
            if (!setup.market().cash_dividends.empty())
                throw InputError(
                    "cash dividends need the method EarlyExercise, from charlier/early_exercise.hpp");
        }
        if constexpr (!Model::spec().limits.empty()) model::check_limits(setup, 0.0);
        if constexpr (Method::id == MethodId::automatic) {
            return method_.template build_for<Model>(setup, few_options);
        } else if constexpr (Model::spec().killed()) {
            return methods::killing::make(
                setup, [this](const model::Setup& own) -> std::unique_ptr<methods::Engine> {
                    if constexpr (requires { method_.build_killed(own); }) {
                        return method_.build_killed(own);
                    } else {
                        return method_.build(own);
                    }
                });
        } else {
            return method_.build(setup);
        }
    }

    template <class T>
    static numerics::Column<const T> column(std::string_view name, const OneOrMany<T>& values,
                                            std::size_t size) {
        if (!values.fits(size))
            throw InputError(std::string(name) + " must be one value, or one for each of " +
                             std::to_string(size) + " options");
        return {values.data(), values.stride()};
    }

    static std::size_t index_of(std::string_view name) {
        std::string known;
        for (std::size_t n = 0; n < Model::spec().parameters.size(); ++n) {
            if (Model::spec().parameters[n].name == name) return n;
            known += (n == 0 ? "" : ", ") + std::string(Model::spec().parameters[n].name);
        }
        throw InputError(std::string(Model::spec().name) + " has no parameter '" + std::string(name) +
                         "'; its parameters are " + known);
    }

    Report run(batch::Quantity quantity, const OptionBook& book, std::size_t size,
               const batch::Results& results) const {
        const std::size_t count = Model::spec().parameters.size();
        const numerics::Workspace::Use use(built_->workspace.get());
        batch::OwnInputs inputs{};
        for (const auto& [name, values] : book.parameters)
            inputs[index_of(name)] = column(name, values, size);
        if (book.spot) inputs[count] = column("spot", *book.spot, size);
        if (book.rate) inputs[count + 1] = column("rate", *book.rate, size);
        if (book.dividend) inputs[count + 2] = column("dividend", *book.dividend, size);
        methods::PriceRows printed = nullptr;
        if constexpr (requires { method_.template rows<Model>(); }) printed = method_.template rows<Model>();
        const auto rebuild = [](const void* self, const model::Setup& setup, bool few) {
            return static_cast<const Pricer*>(self)->build(setup, few);
        };
        batch::Book priced(*engine_, batch::BuildFor{this, rebuild}, printed, quantity, results);
        constexpr Kind call = Kind::call;
        priced.add(
            {size, column("strike", book.strike, size), column("expiry", book.expiry, size),
             is_vol(quantity) ? numerics::Column<const Kind>{&call, 0} : column("kind", book.kind, size),
             is_vol(quantity) ? Exercise::european : book.exercise, &book.exercise_times},
            inputs, 0, 1);
        return priced.finish();
    }

    Method method_;
    std::shared_ptr<const Built> built_;
    const methods::Engine* engine_;
};

}  // namespace charlier::inline CHARLIER_ISA

template <std::size_t Parameters>
struct std::tuple_size<charlier::Greeks<Parameters>> : std::integral_constant<std::size_t, 6> {};

template <std::size_t I, std::size_t Parameters>
struct std::tuple_element<I, charlier::Greeks<Parameters>>
    : std::conditional<I == 5, std::array<double, Parameters>, double> {};
