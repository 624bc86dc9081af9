// The entry points that are compiled once for each instruction set: every file in kernels/.
#pragma once

#include <array>
#include <iterator>
#include <string_view>
#include <vector>

#include "charlier/batch/options.hpp"
#include "charlier/black/american/terms.hpp"
#include "charlier/contract.hpp"
#include "charlier/methods/engine.hpp"
#include "charlier/methods/rows.hpp"
#include "charlier/numerics/config.hpp"

namespace charlier::smile {
struct KnotGrid;
struct SurfaceData;
}  // namespace charlier::smile

namespace charlier::bindings {

using namespace batch;

/// The functions of charlier/volatility.hpp.
enum class Conversion { black_price, implied_vol, bachelier_price, implied_normal_vol };

/// A batch::Book, whatever its instruction set.
struct OpenBook {
    virtual ~OpenBook() = default;
    virtual void add(const Options&, const OwnInputs&, std::ptrdiff_t first, std::ptrdiff_t step) = 0;
    virtual Report finish() = 0;
};

/// An engine, and how to build another like it.
struct Blueprint {
    const Engine& engine;
    EngineFactory factory;
    const Settings& settings;
    bool exercising;  ///< the factory's engines are extended to early exercise and cash dividends
    PriceRows printed;
};

/// The options of `black_greeks`. With `spot` null they are on forwards.
struct GreekContracts {
    bool lognormal;
    const SpotContracts* spot;
    const Contracts* forward;
};

struct OpenSpline;
struct OpenSurface;

struct Kernels {
    std::array<EngineFactory, std::size(method_names)> engines;  ///< by MethodId
    Report (*run_batch)(const Engine&, Quantity, const Options&, const Results&, Interrupt);
    Report (*run_surface)(const Engine&, Quantity, const Options&, std::size_t rows, const Results&,
                          Interrupt);
    Faults (*convert)(Conversion, const OneOrMany<double>&, const Contracts&, std::span<double>);
    Faults (*black_greeks)(const OneOrMany<double>& vol, GreekContracts, std::span<double>,
                           std::size_t plane);
    Faults (*black_with_terms)(black::american::Task, const OneOrMany<double>& given, const SpotContracts&,
                               const OneOrMany<double>& time, const black::american::Terms&,
                               std::span<double>, std::size_t plane);
    std::unique_ptr<Engine> (*exercising)(EngineFactory european, const Setup&, const Settings&);
    std::unique_ptr<OpenBook> (*open_book)(const Blueprint&, Quantity, const Results&, Interrupt);
    PriceRows (*printed_series)(MethodId, int factors);
    EngineFactory hermite_parts;
    std::vector<double> (*hermite_coefficients)(const Setup&, std::size_t count, std::size_t terms);
    std::unique_ptr<OpenSurface> (*open_surface)(const smile::SurfaceData&);
    std::unique_ptr<OpenSpline> (*open_spline)(const smile::KnotGrid&);
};

/// Those of the instruction set chosen at import.
const Kernels& kernels();

/// Chooses the best instruction set that the processor has, or the one that CHARLIER_SIMD names, and names
/// it.
std::string_view choose_kernels();

}  // namespace charlier::bindings
