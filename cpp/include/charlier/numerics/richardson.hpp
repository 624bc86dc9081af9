// The limit of values from ever finer grids, and how far to trust it.
#pragma once

#include <cmath>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

class Richardson {
  public:
    /// `caution` is the share of the last change that extrapolation is taken to leave, however well it seems
    /// to work.
    explicit Richardson(double caution) : caution_(caution) {}

    /// The error that is left in `value` should be `weight` times its change from the last.
    void add(double value, double weight) {
        const double limit = count_ == 0 ? value : value + weight * (value - value_);
        earlier_move_ = move_, move_ = std::abs(limit - limit_), change_ = std::abs(value - value_);
        value_ = value, limit_ = limit, ++count_;
    }

    double limit() const { return limit_; }

    /// Two limits can agree by chance, so the move before counts too, and with none the estimate is doubled.
    double error() const {
        constexpr double earlier_share = 0.25;
        const double latest = move_ + caution_ * change_;
        if (count_ < 3 || std::isnan(latest)) return HUGE_VAL;
        return count_ == 3 ? 2 * latest : latest + earlier_share * earlier_move_;
    }

  private:
    double caution_, value_ = 0.0, limit_ = 0.0, change_ = 0.0, move_ = 0.0, earlier_move_ = 0.0;
    int count_ = 0;
};

}  // namespace charlier::numerics
