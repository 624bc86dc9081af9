// Samples a model that has only a cumulant function, by inverting its distribution function.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "charlier/methods/engine.hpp"
#include "charlier/methods/monte_carlo/random.hpp"
#include "charlier/methods/monte_carlo/sampler.hpp"

namespace charlier::methods::monte_carlo::inline CHARLIER_ISA {

class InverseSampler final : public Sampler {
  public:
    /// Tabulates digital puts until linear interpolation in the logarithm is within `tolerance`.
    InverseSampler(const Engine& transform, double expiry, std::uint64_t seed, double tolerance)
        : seed_(seed), forward_(transform.setup().traded_forward(expiry)) {
        std::vector<double> logs;
        for (double offset = max_logarithm; offset > first_width; offset /= 2)
            logs.insert(logs.end(), {-offset, offset});
        std::sort(logs.begin(), logs.end());
        nodes_ = measure(transform, expiry, logs);
        while (nodes_.size() < max_nodes) {
            logs.clear();
            for (std::size_t i = 0; i + 1 < nodes_.size(); ++i) {
                if (nodes_[i].chord_error > 0) logs.push_back((nodes_[i].log + nodes_[i + 1].log) / 2);
            }
            if (logs.empty()) break;
            bisect(measure(transform, expiry, logs), tolerance);
        }
        double floor = 0.0, unresolved = nodes_.front().below + 1 - nodes_.back().below;
        for (std::size_t i = 0; i + 1 < nodes_.size(); ++i) {
            nodes_[i].below = floor = std::max(floor, nodes_[i].below);
            const bool wide = nodes_[i + 1].log - nodes_[i].log > 100 * least_width;
            if (wide) unresolved = std::max(unresolved, nodes_[i].chord_error + nodes_[i].error);
        }
        sampling_error_ += std::max(tolerance / 4, unresolved);
    }

    bool sample(std::uint64_t index, Block& block) override {
        for (std::size_t i = 0; i < block_size; ++i) {
            const double quantile = uniform<double>(path_key(seed_, index * block_size + i), 0);
            const auto to = std::partition_point(nodes_.begin() + 1, nodes_.end() - 1,
                                                 [&](const Node& node) { return node.below < quantile; });
            const Node& from = to[-1];
            const double share = std::clamp((quantile - from.below) / (to->below - from.below), 0.0, 1.0);
            block.outcomes[0][i] = forward_ * math::exp(from.log + share * (to->log - from.log));
        }
        block.outcomes[1] = block.outcomes[2] = block.outcomes[0];
        return std::isfinite(sampling_error_);
    }

    double sampling_error() const override { return sampling_error_; }

  private:
    // The first nodes halve their distance from the forward between these, in the logarithm.
    static constexpr double max_logarithm = 64.0, first_width = 1e-3;
    // The transform cannot resolve less than the first, which the second keeps a weighted tolerance above.
    static constexpr double transform_noise = 1e-9, max_log_weight = 6.0;
    // Narrower cells move no price. Variance gamma at one day would otherwise halve them without end.
    static constexpr double least_width = 1e-8;
    static constexpr std::size_t max_nodes = 8192;
    // A cell with more probability than this is halved even if its middle happens to lie on the chord.
    static constexpr double max_mass = 1.0 / 64;

    /// `chord_error` is that of the line to the next node, or zero once it is within the tolerance.
    struct Node {
        double log, below, chord_error, error;
    };

    std::vector<Node> measure(const Engine& transform, double expiry, const std::vector<double>& logs) {
        const double discount = transform.setup().market().discount(expiry);
        std::vector<Node> result;
        double strikes[max_run], price[max_run], error[max_run];
        for (std::size_t from = 0; from < logs.size(); from += max_run) {
            const std::size_t count = std::min(max_run, logs.size() - from);
            for (std::size_t i = 0; i < count; ++i) strikes[i] = forward_ * std::exp(logs[from + i]);
            transform.evaluate({{expiry, payoffs::digital_put}, {strikes, count}}, price, error);
            for (std::size_t i = 0; i < count; ++i) {
                result.push_back({logs[from + i], price[i] / discount, 1.0, error[i] / discount});
                if (std::isnan(price[i] + error[i])) sampling_error_ = math::infinity;
            }
        }
        return result;
    }

    void bisect(const std::vector<Node>& middles, double tolerance) {
        std::vector<Node> finer;
        auto middle = middles.begin();
        for (std::size_t i = 0; i + 1 < nodes_.size(); ++i) {
            const Node &from = nodes_[i], &to = nodes_[i + 1];
            finer.push_back(from);
            if (from.chord_error == 0) continue;
            // A call weighs the upper tail by the level, so an error there counts for more.
            const double weight =
                std::exp(std::clamp(to.log, 0.0, max_log_weight)) * std::max(to.log - from.log, 1.0);
            const double miss = std::abs(middle->below - (from.below + to.below) / 2),
                         mass = to.below - from.below;
            const double chord_error = mass > max_mass                                       ? mass
                                       : miss * weight > tolerance && miss > transform_noise ? miss
                                                                                             : 0.0;
            finer.push_back(*middle);
            finer.back().chord_error = finer[finer.size() - 2].chord_error =
                to.log - from.log > least_width ? chord_error : 0.0;
            ++middle;
        }
        finer.push_back(nodes_.back());
        nodes_ = std::move(finer);
    }

    std::uint64_t seed_;
    double forward_, sampling_error_ = 0.0;
    std::vector<Node> nodes_;
};

}  // namespace charlier::methods::monte_carlo::inline CHARLIER_ISA
