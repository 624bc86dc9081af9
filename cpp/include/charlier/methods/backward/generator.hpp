// A model's generator on a grid, in second-order differences, and the implicit steps along each axis.
//
// A row is one node of the first state. Its columns are the nodes of the second, or in one factor a vector of
// strikes.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/methods/backward/equation.hpp"
#include "charlier/methods/finite_difference/axis.hpp"

namespace charlier::methods::backward::inline CHARLIER_ISA {

/// Values at the nodes, with room for the neighbours of the outermost.
class Plane {
  public:
    Plane() = default;
    Plane(std::size_t rows, std::size_t stride)
        : stride_(stride), lanes_(((rows + 2 * lane_width) * stride) / lane_width + 2) {}

    double* operator[](std::size_t row) { return lanes_[1].values + (row + 1) * stride_; }
    const double* operator[](std::size_t row) const { return lanes_[1].values + (row + 1) * stride_; }

  private:
    struct Aligned {
        alignas(sizeof(Lane)) double values[lane_width];
    };
    std::size_t stride_ = 0;
    std::vector<Aligned> lanes_;
};

/// The weights of a node's two neighbours, less its own value, in the first derivative and in half the
/// second. At an end the first is one-sided and the second is zero.
struct Differences {
    [[gnu::cold]] explicit Differences(const std::vector<double>& nodes) {
        for (auto* each : {&slope_below, &slope_above, &bend_below, &bend_above})
            each->resize(nodes.size() + lane_width);
        if (nodes.size() < 3) return;
        const std::size_t last = nodes.size() - 1;
        slope_above[0] = 1 / (nodes[1] - nodes[0]), slope_below[last] = -1 / (nodes[last] - nodes[last - 1]);
        for (std::size_t i = 1; i < last; ++i) {
            const double left = nodes[i] - nodes[i - 1], right = nodes[i + 1] - nodes[i];
            bend_below[i] = 1 / (left * (left + right)), bend_above[i] = 1 / (right * (left + right));
            slope_below[i] = -right * bend_below[i], slope_above[i] = left * bend_above[i];
        }
    }

    std::vector<double> slope_below, slope_above, bend_below, bend_above;
};

class Generator {
  public:
    [[gnu::cold]] Generator(Equation& equation, const std::vector<double>& first,
                            const std::vector<double>& second)
        : rows(first.size()),
          columns(second.size()),
          stride((columns + lane_width - 1) / lane_width * lane_width),
          equation_(equation),
          x_(first),
          v_(second),
          dx_(first),
          dv_(second),
          two_(columns > 1) {
        for (Plane* each : {&x_below_, &x_above_, &x_lower_, &x_inverse_, &x_upper_}) *each = plane();
        for (Plane* each : {&v_below_, &v_above_, &mixed_}) *each = two_ ? plane() : Plane();
        v_far_.resize(rows + lane_width);
        equation.resize(rows * columns);
        for (std::size_t i = 0; i < rows; ++i)
            std::copy(second.begin(), second.end(), equation.state(1) + i * columns);
        if (equation.jumps) intensity_ = plane(), raised_ = plane(), weigh_jumps();
    }

    Plane plane() const { return {rows, stride}; }

    /// The first state is `growth` times its node, and that grows at `speed`. False if a coefficient is not
    /// finite.
    bool update(double rate, double dividend, double time, double growth, double speed) {
        for (std::size_t i = 0; i < rows; ++i)
            std::fill_n(equation_.state(0) + i * columns, columns, x_[i] * growth);
        for (std::size_t n = 0; equation_.width(0) != nullptr && n < rows * columns; ++n) {
            equation_.width(0)[n] = growth * finite_difference::cell_width(x_, n / columns);
            equation_.width(1)[n] = finite_difference::cell_width(v_, n % columns);
        }
        equation_.evaluate(rate, dividend, time);
        double poison = 0.0;
        for (std::size_t i = 0; i < rows; ++i) {
            poison += update_row(i, 1 / growth, speed);
            for (Plane* each : {&x_below_, &x_above_, &intensity_}) {
                if (!two_ && (each != &intensity_ || equation_.jumps))
                    std::fill_n((*each)[i], stride, (*each)[i][0]);
            }
        }
        step_ = math::not_a_number;
        return std::isfinite(poison);
    }

    /// out = base + along * (the terms along an axis) + across * (the mixed term and the jumps), of `in`.
    void apply(const Plane& in, double along, double across, const Plane& base, double base_weight,
               Plane& out) {
        for (std::size_t i = 0; i < rows; ++i) {
            const double *const here = in[i], *const below = here - stride, *const above = here + stride;
            const double slope_below = dx_.slope_below[i], slope_above = dx_.slope_above[i];
            for (std::size_t j = 0; j < stride; j += lane_width) {
                const Lane own = math::load(here + j), down = math::load(below + j) - own,
                           up = math::load(above + j) - own;
                Lane axes = math::fma(math::load(x_below_[i] + j), down, math::load(x_above_[i] + j) * up);
                Lane sum = math::load(base[i] + j) * base_weight;
                if (two_) {
                    const Lane left = math::load(here + j - 1), right = math::load(here + j + 1);
                    axes = math::fma(math::load(v_below_[i] + j), left - own,
                                     math::fma(math::load(v_above_[i] + j), right - own, axes));
                    const Lane middle = math::fma(down, slope_below, up * slope_above);
                    const Lane at_left = math::fma(math::load(below + j - 1) - left, slope_below,
                                                   (math::load(above + j - 1) - left) * slope_above);
                    const Lane at_right = math::fma(math::load(below + j + 1) - right, slope_below,
                                                    (math::load(above + j + 1) - right) * slope_above);
                    const Lane twist = math::fma(at_left - middle, math::load(&dv_.slope_below[j]),
                                                 (at_right - middle) * math::load(&dv_.slope_above[j]));
                    sum = math::fma(math::load(mixed_[i] + j) * across, twist, sum);
                }
                math::store(out[i] + j, math::fma(axes, along, sum));
            }
            if (two_) out[i][0] += along * v_far_[i] * (here[2] - here[0]);
        }
        if (equation_.jumps) add_jumps(in, across, out);
    }

    /// Divides by 1 - step * (the terms along an axis), for each axis in turn.
    void solve(double step, const Plane& in, Plane& out) {
        if (step != step_) factorise(step_ = step);
        for (std::size_t i = 0; i < rows; ++i) {
            for (std::size_t j = 0; j < stride; j += lane_width)
                math::store(out[i] + j,
                            math::fma(math::load(x_lower_[i] + j), math::load(out[i] - stride + j),
                                      math::load(in[i] + j) * math::load(x_inverse_[i] + j)));
        }
        for (std::size_t i = rows - 1; i-- > 0;) {
            for (std::size_t j = 0; j < stride; j += lane_width)
                math::store(out[i] + j, math::fma(math::load(x_upper_[i] + j), math::load(out[i + 1] + j),
                                                  math::load(out[i] + j)));
        }
        for (std::size_t i = 0; two_ && i < rows; i += lane_width) solve_across(i, out);
    }

    /// The work of a step, as a multiple of that with no jumps.
    double cost() const {
        constexpr double weights_a_node = 120.0;  // These many take as long as all else at a node.
        return 1.0 + static_cast<double>(jump_weights_.size()) / static_cast<double>(rows) / weights_a_node;
    }

    const std::size_t rows, columns, stride;
    /// An explicit step would be unstable with more jumps than this. It binds only where the states seldom
    /// go.
    double most_intensity = math::infinity;

  private:
    /// One node of a line across the columns, for a vector of rows.
    struct Factors {
        Lane lower, inverse, upper;
    };
    /// The rows that a jump from one row reaches.
    struct Span {
        std::size_t first, count, offset;
    };

    double update_row(std::size_t i, double per_growth, double speed) {
        const bool end = i == 0 || i + 1 == rows;
        const std::size_t n = i * columns;
        const double *drift = equation_.drift(0) + n, *volatility = equation_.volatility(0) + n;
        const double *second_drift = equation_.drift(1) + n, *second_volatility = equation_.volatility(1) + n;
        // A coefficient may have no value on the edge of the domain, where its term is dropped.
        const auto finite = [](double x) { return std::isfinite(x) ? x : 0.0; };
        const double mean_jump = equation_.jumps ? equation_.law.moment(1.0) - 1 : 0.0;
        double poison = 0.0;
        for (std::size_t j = 0; j < columns; ++j) {
            const bool edge = end || (two_ && (j == 0 || j + 1 == columns));
            const auto checked = [&](double x) { return edge ? finite(x) : x; };
            double b = checked(drift[j]) * per_growth - speed * x_[i];
            if (equation_.jumps) {
                const double intensity = checked(equation_.intensity()[n + j]);
                poison += intensity, intensity_[i][j] = std::min(intensity, most_intensity);
                // The jumps that are left out take their compensator with them.
                b += (intensity - intensity_[i][j]) * mean_jump * x_[i];
            }
            // A state does not leave its domain.
            if ((x_[i] <= equation_.lower[0] && b < 0.0) || (x_[i] >= equation_.upper[0] && b > 0.0)) b = 0.0;
            const double s = end ? 0.0 : checked(volatility[j]) * per_growth;
            x_below_[i][j] = b * dx_.slope_below[i] + s * s * dx_.bend_below[i];
            x_above_[i][j] = b * dx_.slope_above[i] + s * s * dx_.bend_above[i];
            poison += b + s;
            if (!two_) continue;
            double c = checked(second_drift[j]);
            if ((j == 0 && c < 0.0) || (j + 1 == columns && c > 0.0)) c = 0.0;
            const double w = j == 0 || j + 1 == columns ? 0.0 : checked(second_volatility[j]);
            v_below_[i][j] = c * dv_.slope_below[j] + w * w * dv_.bend_below[j];
            v_above_[i][j] = c * dv_.slope_above[j] + w * w * dv_.bend_above[j];
            mixed_[i][j] = checked(equation_.correlation_at(n + j)) * s * w;
            poison += c + w;
            if (j > 0) continue;
            // Much of the probability may lie at the lower end, so the difference there is of the second
            // order too.
            const double near = v_[1] - v_[0], far = v_[2] - v_[0];
            v_above_[i][0] = c * far / (near * (far - near)), v_far_[i] = -c * near / (far * (far - near));
        }
        return poison;
    }

    Lane column_of(const Plane& values, std::size_t row, std::size_t j) const {
        double each[lane_width];
        for (std::size_t lane = 0; lane < lane_width; ++lane) each[lane] = values[row + lane][j];
        return math::load(each);
    }

    void factorise(double step) {
        for (std::size_t i = 0; i < rows; ++i) {
            for (std::size_t j = 0; j < stride; j += lane_width) {
                const Lane below = math::load(x_below_[i] + j) * step,
                           above = math::load(x_above_[i] + j) * step;
                const Lane inverse =
                    1.0 / math::fma(below, 1.0 - math::load(x_upper_[i] - stride + j), 1.0 + above);
                math::store(x_lower_[i] + j, below * inverse), math::store(x_inverse_[i] + j, inverse),
                    math::store(x_upper_[i] + j, above * inverse);
            }
        }
        if (!two_) return;
        v_factors_.resize((rows + lane_width - 1) / lane_width * columns), line_.resize(columns * lane_width);
        Factors* node = v_factors_.data();
        for (std::size_t i = 0; i < rows; i += lane_width) {
            // The first node has no lower neighbour, and keeps the weight of its second upper one there.
            const Lane far = math::load(&v_far_[i]) * step, near = column_of(v_above_, i, 0) * step,
                       first = 1.0 / (1.0 + near + far);
            *node++ = {far * first, first, near * first};
            for (std::size_t j = 1; j < columns; ++j, ++node) {
                const Lane below = column_of(v_below_, i, j) * step, above = column_of(v_above_, i, j) * step;
                const Lane inverse = 1.0 / math::fma(below, 1.0 - node[-1].upper, 1.0 + above);
                *node = {below * inverse, inverse,
                         (j == 1 ? math::fma(below, node[-1].lower, above) : above) * inverse};
            }
        }
    }

    /// A vector of rows at once, each in a lane.
    void solve_across(std::size_t row, Plane& values) {
        const Factors* const node = &v_factors_[row / lane_width * columns];
        double *const line = line_.data(), *const from = values[row];
        for (std::size_t j = 0; j < columns; ++j) {
            CHARLIER_UNROLL
            for (std::size_t lane = 0; lane < lane_width; ++lane)
                line[j * lane_width + lane] = from[lane * stride + j];
        }
        Lane last = math::load(line) * node[0].inverse;
        math::store(line, last);
        for (std::size_t j = 1; j < columns; ++j)
            math::store(
                line + j * lane_width,
                last = math::fma(node[j].lower, last, math::load(line + j * lane_width) * node[j].inverse));
        for (std::size_t j = columns - 1; j-- > 0;)
            math::store(line + j * lane_width,
                        last = math::fma(node[j].upper, last, math::load(line + j * lane_width)));
        math::store(line, math::fma(node[0].lower, math::load(line + 2 * lane_width), last));
        for (std::size_t j = 0; j < columns; ++j) {
            CHARLIER_UNROLL
            for (std::size_t lane = 0; lane < lane_width; ++lane)
                from[lane * stride + j] = line[j * lane_width + lane];
        }
    }

    /// The exact mean, after a jump, of values that are straight between the nodes and beyond them.
    void weigh_jumps() {
        // A weight is a second difference, so one below this is rounding.
        constexpr double negligible = 1e-12;
        const double mean = equation_.law.moment(1.0);
        std::vector<double> excess(rows + lane_width), weights(rows);
        for (const double from : x_) {
            for (std::size_t k = 0; k < rows; k += lane_width) {
                const Lane level = math::load_partial(&x_[k], rows - k, x_.back());
                const Lane call =
                    from == 0.0 ? math::max(-level, 0.0) : std::abs(from) * equation_.law.call(level / from);
                math::store(&excess[k], from < 0.0 ? call + (from * mean - level) : call);
            }
            excess[0] = from * mean - x_[0], excess[rows - 1] = 0.0;
            double passed = 1.0;  // the mean share of the cell below that a jump goes past
            for (std::size_t k = 0; k < rows; ++k) {
                const double share = k + 1 < rows ? (excess[k] - excess[k + 1]) / (x_[k + 1] - x_[k]) : 0.0;
                weights[k] = passed - share, passed = share;
            }
            const auto matters = [&](double weight) { return std::abs(weight) > negligible; };
            const auto first = std::find_if(weights.begin(), weights.end(), matters),
                       last = std::find_if(weights.rbegin(), weights.rend(), matters).base();
            spans_.push_back({static_cast<std::size_t>(first - weights.begin()),
                              static_cast<std::size_t>(std::max(last, first) - first), jump_weights_.size()});
            jump_weights_.insert(jump_weights_.end(), first, std::max(last, first));
        }
    }

    /// The mean over an exponential rise of the second state, of values that are straight between its nodes.
    const Plane& excite(const Plane& in) {
        const double mean = equation_.excitation;
        if (!(mean > 0.0)) return in;
        for (std::size_t i = 0; i < rows; ++i) raised_[i][columns - 1] = in[i][columns - 1];
        for (std::size_t j = columns - 1; j-- > 0;) {
            const double cell = (v_[j + 1] - v_[j]) / mean, beyond = std::exp(-cell),
                         next = scalar::exprel(-cell) - beyond;
            for (std::size_t i = 0; i < rows; ++i)
                raised_[i][j] =
                    (1 - beyond - next) * in[i][j] + next * in[i][j + 1] + beyond * raised_[i][j + 1];
        }
        return raised_;
    }

    void add_jumps(const Plane& in, double weight, Plane& out) {
        constexpr std::size_t chains = 4;
        const Plane& after = excite(in);
        for (std::size_t j = 0; j < stride; j += lane_width) {
            for (std::size_t i = 0; i < rows; ++i) {
                const auto [first, count, offset] = spans_[i];
                const double *const weights = jump_weights_.data() + offset, *const values = after[first] + j;
                Lane sums[chains] = {};
                std::size_t k = 0;
                for (; k + chains <= count; k += chains) {
                    CHARLIER_UNROLL
                    for (std::size_t c = 0; c < chains; ++c)
                        sums[c] = math::fma(math::load(values + (k + c) * stride), weights[k + c], sums[c]);
                }
                for (; k < count; ++k)
                    sums[0] = math::fma(math::load(values + k * stride), weights[k], sums[0]);
                const Lane change = (sums[0] + sums[1]) + (sums[2] + sums[3]) - math::load(in[i] + j);
                math::store(out[i] + j, math::fma(math::load(intensity_[i] + j) * weight, change,
                                                  math::load(out[i] + j)));
            }
        }
    }

    Equation& equation_;
    const std::vector<double>&x_, &v_;
    Differences dx_, dv_;
    bool two_;
    // The weights of the neighbours, less the node's own value.
    Plane x_below_, x_above_, v_below_, v_above_, mixed_, intensity_, raised_;
    std::vector<double> v_far_;
    double step_ = math::not_a_number;
    Plane x_lower_, x_inverse_, x_upper_;
    std::vector<Factors> v_factors_;
    std::vector<double> line_, jump_weights_;
    std::vector<Span> spans_;
};

}  // namespace charlier::methods::backward::inline CHARLIER_ISA
