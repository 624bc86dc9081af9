// A surface from C++ alone. With one vol at every node it must be close to Black and Scholes's model.
#include "charlier/surface.hpp"

#include <cmath>
#include <vector>

#include "charlier/smile/local_vol_table.hpp"
#include "charlier/volatility.hpp"
#include "check.hpp"

using namespace charlier;

int main() {
    constexpr double vol = 0.25;
    const KnotGrid grid{.width = 0.01, .step = 0.05, .cells = 180};
    SurfaceData data{.spot = 100,
                     .expiries = {0.25, 1.0},
                     .forwards = {101, 103},
                     .discounts = {0.99, 0.96},
                     .grid = grid,
                     .vols = std::vector(3 * grid.nodes(), vol)};
    const Surface surface(data);
    const smile::LocalVolTable table(surface);
    check::near(surface.forward(1.0), 103, 1e-12, "forward");
    for (const double expiry : {0.01, 0.25, 0.6, 3.0}) {
        check::subject = "expiry " + std::to_string(expiry);
        const SurfaceSlice slice = surface.slice(expiry);
        std::vector<double> strikes, vols(11), puts(11), looked_up(11), times(11, expiry);
        for (int i = -5; i <= 5; ++i)
            strikes.push_back(slice.forward() * std::exp(0.1 * i * std::sqrt(expiry)));
        slice.implied_vols(strikes, vols.data());
        slice.prices(strikes, Kind::put, puts.data());
        table(strikes.size(), times.data(), strikes.data(), looked_up.data());
        for (std::size_t i = 0; i < strikes.size(); ++i) {
            const Contract put{slice.forward(), strikes[i], expiry, slice.discount(), Kind::put};
            check::near(vols[i], vol, 0.01 * vol, "implied vol");
            check::near(puts[i], black_price(vols[i], put), 1e-11, "put");
            check::near(surface.implied_vol(strikes[i], expiry), vols[i], 0, "one strike");
            check::near(surface.local_vol(strikes[i], expiry), vol, 0.02 * vol, "local vol");
            check::near(looked_up[i], surface.local_vol(strikes[i], expiry), 1e-4, "table");
        }
        check::near(surface.variance_swap(expiry), vol * vol, 0.01 * vol * vol, "variance swap");
    }
    check::subject = "edges";
    for (const double level : {0.0, 1e-300, 1e300, -1.0, std::nan("")}) {
        double looked_up;
        table(1, &level, &level, &looked_up);
        check::that(std::isnan(level) || looked_up > 0, "the table has no end");
        check::that(std::isfinite(surface.price(level, 1.0)) == (level >= 0),
                    "a price for each valid strike");
    }
    check::refuses([&] { surface.slice(-1); }, "expiry must be");
    data.vols.pop_back();
    check::refuses([&] { Surface{data}; }, "vols must have");
    return check::status();
}
