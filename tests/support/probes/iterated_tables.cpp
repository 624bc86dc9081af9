// Reads lines "function first second", with "-" for an empty index, and prints what charlier/iterated.hpp
// gives.
#include <cstdio>
#include <string_view>

#include "charlier/iterated.hpp"

namespace iterated = charlier::iterated;

static_assert(iterated::evaluate(*iterated::expectation("112"), 3.0, 2.0) == 3.0 + 1.0 / 6);

static void print(const iterated::Term& term) {
    std::printf("%s:%d/%d ", term.index, term.numerator, term.denominator);
}

static void print(const iterated::Monomial& term) {
    std::printf("%d%d:%d/%d ", term.power1, term.power2, term.numerator, term.denominator);
}

template <class Element>
static void print(const std::optional<std::span<const Element>>& sum) {
    if (sum) {
        for (const Element& element : *sum) print(element);
    }
    std::puts(sum ? "" : "none");
}

int main() {
    const auto index = [](std::string_view text) { return text == "-" ? "" : text; };
    for (char name[32], first[32], second[32]; std::scanf("%31s %31s %31s", name, first, second) == 3;) {
        const std::string_view function = name;
        if (function == "product") print(iterated::product(index(first), index(second)));
        if (function == "to_ito") print(iterated::to_ito(index(first)));
        if (function == "ito_expectation") print(iterated::ito_expectation(index(first)));
        if (function == "expectation") print(iterated::expectation(index(first)));
    }
}
