// What the tables of charlier/iterated.hpp are made of.
#pragma once

#include <cstddef>

namespace charlier::iterated {

/// numerator / denominator times the iterated integral with this index.
struct Term {
    char index[9];
    int numerator, denominator;
};

/// numerator / denominator times x1^power1 x2^power2.
struct Monomial {
    int power1, power2;
    int numerator, denominator;
};

namespace tables {

/// Where the entry for one index, or a pair of them, lies in its table.
struct Row {
    char first[9], second[9];
    std::size_t start, size;
};

}  // namespace tables
}  // namespace charlier::iterated
