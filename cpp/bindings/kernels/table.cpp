// Gathers one instruction set's entry points. The table is constant, so none of its code runs before it is
// chosen.
#include "../kernels.hpp"

namespace charlier::bindings::CHARLIER_ISA {

using Factory = std::unique_ptr<Engine>(const Setup&, const Settings&);

Factory automatic, small_time, adjoint, hermite, cumulant, exact, fourier, finite_difference, monte_carlo,
    hagan;
Factory hermite_parts;
std::vector<double> hermite_coefficients(const Setup&, std::size_t, std::size_t);
Report run_batch(const Engine&, Quantity, const Options&, const Results&, Interrupt);
Report run_surface(const Engine&, Quantity, const Options&, std::size_t, const Results&, Interrupt);
Faults convert(Conversion, const OneOrMany<double>&, const Contracts&, std::span<double>);

Faults black_greeks(const OneOrMany<double>&, GreekContracts, std::span<double>, std::size_t);
Faults black_with_terms(black::american::Task, const OneOrMany<double>&, const SpotContracts&,
                        const OneOrMany<double>&, const black::american::Terms&, std::span<double>,
                        std::size_t);
std::unique_ptr<Engine> exercising(EngineFactory, const Setup&, const Settings&);
std::unique_ptr<OpenBook> open_book(const Blueprint&, Quantity, const Results&, Interrupt);
PriceRows printed_series(MethodId, int);
std::unique_ptr<OpenSurface> open_surface(const smile::SurfaceData&);
std::unique_ptr<OpenSpline> open_spline(const smile::KnotGrid&);

std::unique_ptr<Engine> killed(MethodId, EngineFactory, const Setup&, const Settings&);

/// A method that also takes a model with a discount rate or a default intensity.
template <MethodId method, Factory& usual>
std::unique_ptr<Engine> or_killed(const Setup& setup, const Settings& settings) {
    return setup.spec().killed() ? killed(method, usual, setup, settings) : usual(setup, settings);
}

extern constinit const Kernels table{
    .engines = {automatic, or_killed<MethodId::small_time, small_time>, or_killed<MethodId::adjoint, adjoint>,
                or_killed<MethodId::hermite, hermite>, cumulant, exact, or_killed<MethodId::fourier, fourier>,
                or_killed<MethodId::finite_difference, finite_difference>,
                or_killed<MethodId::monte_carlo, monte_carlo>, hagan},
    .run_batch = run_batch,
    .run_surface = run_surface,
    .convert = convert,
    .black_greeks = black_greeks,
    .black_with_terms = black_with_terms,
    .exercising = exercising,
    .open_book = open_book,
    .printed_series = printed_series,
    .hermite_parts = or_killed<MethodId::hermite, hermite_parts>,
    .hermite_coefficients = hermite_coefficients,
    .open_surface = open_surface,
    .open_spline = open_spline};

}  // namespace charlier::bindings::CHARLIER_ISA
